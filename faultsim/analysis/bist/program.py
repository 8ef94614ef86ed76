"""What a BIST stores: a test, and the test points of the elements that read by sneak paths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from faultsim.errors import InputError
from faultsim.memory.march.addressing import Shape
from faultsim.memory.march.elements import ALL_ROWS, Addressing, Element, MarchTest
from faultsim.memory.march.printing import format_operation
from faultsim.memory.states import Cell

ADDRESSINGS = (Addressing.FAST_COLUMN, Addressing.FAST_ROW, Addressing.GRAY)
MOST_CELLS = 1024 * 1024
MOST_OPERATIONS = 4096


class Tile(NamedTuple):
    """A read of `point` with `rows` on gives `reference` amperes if `cells` are all good.

    With no reference it is a plain read of that cell.
    """

    point: Cell
    rows: tuple[int, ...]
    cells: tuple[Cell, ...]
    reference: float | None


@dataclass(frozen=True)
class Program:
    """`tilings` has, by index, each element that is one read of some test points.

    With `feedback`, a test point that fails is followed by a plain read of each of its cells.
    """

    test: MarchTest
    shape: Shape
    levels: int = 2
    tilings: Mapping[int, tuple[Tile, ...]] = field(default_factory=dict)
    feedback: bool = False

    def __post_init__(self) -> None:
        if self.shape.area > MOST_CELLS:
            raise InputError(
                f"an array of {self.shape} is over the BIST's limit of {MOST_CELLS:,} cells.",
                "Give each bank of the array a BIST of its own.",
            )
        if (stored := sum(len(each.operations) for each in self.test.elements)) > MOST_OPERATIONS:
            raise InputError(
                f"the test has {stored:,} operations, and the BIST stores {MOST_OPERATIONS:,}.",
                "Repeat less, and start the BIST several times.",
            )
        for index, element in enumerate(self.test.elements):
            _check(element, self.test.label(index))
            if index in self.tilings and [each.kind for each in element.operations] != ["r"]:
                raise ValueError("a tiled element is one read")

    @property
    def sneak_reads(self) -> list[tuple[int, Tile]]:
        """Each with its element, in the order that numbers their references."""
        tiles = ((index, tile) for index in sorted(self.tilings) for tile in self.tilings[index])
        return [(index, tile) for index, tile in tiles if tile.reference is not None]

    def addressed(self, addressing: Addressing) -> "Program":
        """A checkerboard sensitizes coupling faults by its order, so it keeps it (section V-A)."""
        elements = tuple(
            each if each.colour is not None else replace(each, addressing=addressing)
            for each in self.test.elements
        )
        return replace(self, test=replace(self.test, elements=elements))


def address_bits(count: int) -> int:
    return (count - 1).bit_length()


def _check(element: Element, label: str) -> None:
    if element.addressing not in ADDRESSINGS:
        raise InputError(
            f"element {label}: the BIST has no generator for the {element.addressing} order.",
            f"Use one of {', '.join(ADDRESSINGS)}.",
        )
    if element.rows != ALL_ROWS:
        raise InputError(f"element {label}: the BIST visits every row.", "Remove `rows=`.")
    for each in element.operations:
        if each.computes or each.on_second or each.references or each.own or each.is_weakened:
            raise InputError(
                f"element {label}: the BIST cannot apply {format_operation(each)}.",
                "Use plain reads and writes, such as r0 and w1.",
            )
