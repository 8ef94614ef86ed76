"""A March test: elements, each of which applies its operations to one cell after another."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

from faultsim.memory.sequences import MAJORITY, SensitizingSequence
from faultsim.memory.states import Background

ALL_REFERENCES = (1, 2, 3, 4)  # H|1, 1|U, U|0 and 0|L, as Xun 2024 numbers them.
ALL_ROWS = (0, -1)


class Order(StrEnum):
    UP = "up"
    DOWN = "down"
    ANY = "any"


class Addressing(StrEnum):
    FAST_COLUMN = "fast-column"
    FAST_ROW = "fast-row"
    COMPLEMENT = "complement"
    GRAY = "gray"
    H1 = "h1"


class Setting(NamedTuple):
    """A quantity in "s", "V", "A" or "ohm"; or in "%", with 1 for the usual value."""

    value: float
    unit: str


class MarchOperation(NamedTuple):
    """A write ("w") of `value`, a read ("r") that expects it, or a compute operation.

    "or", "and", "xor" and "copy" read `value` from the cell. Their other operand is in the next
    row, or the previous one for the last row; it holds `second`, or is written that by a copy.
    Majority's kind is its inputs, as in "p1q0", and its `value` is 0.

    A read may use some of the extra `references`, or else one of its `own`. A write with a `width`
    or a `voltage` is weakened. `on_second` sends a read or write to the other operand.
    """

    kind: str
    value: int = 0
    second: int | None = None
    on_second: bool = False
    references: tuple[int, ...] = ()
    own: Setting | None = None
    width: Setting | None = None
    voltage: Setting | None = None

    @property
    def senses(self) -> bool:
        return self.kind != "w" and self.kind not in MAJORITY

    @property
    def computes(self) -> bool:
        return self.kind not in ("r", "w")

    @property
    def is_weakened(self) -> bool:
        return bool(self.width or self.voltage)

    @property
    def result(self) -> int:
        """What a good memory gives, if the operation senses."""
        ones = self.value + (self.second or 0)
        return int({"or": ones > 0, "and": ones == 2, "xor": ones == 1}.get(self.kind, self.value))


class Repeat(NamedTuple):
    items: tuple["MarchOperation | Repeat", ...]
    times: int


def _flat(items: Iterable[MarchOperation | Repeat]) -> Iterator[MarchOperation]:
    for item in items:
        if isinstance(item, Repeat):
            yield from tuple(_flat(item.items)) * item.times
        else:
            yield item


@dataclass(frozen=True)
class Element:
    """`colour` keeps to the cells where row + column is even (0) or odd (1).

    `rows` are the first and the last that it visits; a negative one counts from the end. Where
    `background` has a 1, each value stands for its opposite.
    """

    order: Order
    items: tuple[MarchOperation | Repeat, ...]
    addressing: Addressing = Addressing.FAST_COLUMN
    colour: int | None = None
    rows: tuple[int, int] = ALL_ROWS
    background: Background = Background.SOLID_0
    label: str = field(default="", compare=False)

    @cached_property
    def operations(self) -> tuple[MarchOperation, ...]:
        return tuple(_flat(self.items))

    @property
    def directions(self) -> tuple[bool, ...]:
        """For each way that it may go, whether that is down."""
        return (False, True) if self.order is Order.ANY else (self.order is Order.DOWN,)

    @property
    def length(self) -> float:
        """Operations for each cell of a large array. A fixed number of rows counts as none."""
        share = (self.rows[0] >= 0 > self.rows[1]) / (1 if self.colour is None else 2)
        return len(self.operations) * share


@dataclass(frozen=True)
class MarchTest:
    elements: tuple[Element, ...]
    name: str = field(default="", compare=False)

    @property
    def length(self) -> float:
        """The k of kn; an int if it is whole."""
        total = sum(element.length for element in self.elements)
        return int(total) if total == int(total) else total

    @property
    def operations(self) -> set[MarchOperation]:
        return {each for element in self.elements for each in element.operations}

    def label(self, element: int) -> str:
        """The name of the element with this index: its own, or else M1 for the first."""
        return self.elements[element].label or f"M{element + 1}"


def read(value: int) -> MarchOperation:
    return MarchOperation("r", value)


def write(value: int) -> MarchOperation:
    return MarchOperation("w", value)


def operations_of(sequence: SensitizingSequence) -> list[MarchOperation]:
    """Those that sensitize it, once its cells hold their initial values."""
    return [
        MarchOperation(kind)
        if kind in MAJORITY
        else MarchOperation(kind, value, None if kind in ("r", "w") else sequence.finals[1])
        for kind, value, _ in sequence.operations
    ]
