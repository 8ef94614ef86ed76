"""A March test on some rows and columns of an array, which stand for all of them.

Operations on the other rows and columns are not left out, since thousands of them can add up in a
half-selected cell. They are passages: the visit to an operated neighbour, repeated.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from faultsim.base.errors import InputError
from faultsim.faults.march import (
    ALL_ROWS,
    AddressOrder,
    Layout,
    MarchElement,
    MarchTest,
    Order,
    Rounds,
    Shape,
    Step,
    element_steps,
    format_element,
    operations_in,
    visits,
)
from faultsim.faults.sequences import Operation
from faultsim.faults.states import Background, Cell


@dataclass(frozen=True, eq=False)
class Passage:
    """The visits to the members of lumps, which cannot be operated on.

    `pairs` have each cell of a lumped line, and that of the line which stands in for it. This line
    takes the lump's states and gets the `moves`, once for each of `times` members. So what a visit
    does to the rest of its own line stays with the lump. A passage reads nothing.
    """

    moves: tuple["Move", ...]
    times: int
    pairs: tuple[tuple[Cell, Cell], ...]
    position: int = 0
    expected: str = ""


@dataclass(frozen=True)
class Hammer:
    """The `moves` of one round on one cell, repeated so many `times` with no read compared.

    If they are `applied`, the rounds have come one by one, and only their creep is to be added.
    """

    moves: tuple["Step | Hammer", ...]
    times: int
    applied: bool = False
    position: int = field(default=0, compare=False)
    expected: str = ""


Move = Step | Hammer | Passage


class Lines(NamedTuple):
    """The `operated` rows or columns, and the `lumps` between them with their numbers of members.

    If they are `apart`, even and odd lines lie in different lumps.
    """

    operated: tuple[int, ...]
    lumps: tuple[tuple[int, int], ...] = ()
    apart: bool = False

    @property
    def simulated(self) -> list[int]:
        return sorted((*self.operated, *dict(self.lumps)))


class Sampling(NamedTuple):
    """The rows and columns of an array that a test is applied to."""

    shape: Shape
    rows: Lines
    columns: Lines

    @classmethod
    def whole(cls, shape: Shape) -> "Sampling":
        return cls(shape, *(Lines(tuple(range(side))) for side in shape))

    def operates(self, cell: Cell) -> bool:
        return cell.row in self.rows.operated and cell.column in self.columns.operated

    def moves(self, element: MarchElement, down: bool, levels: int) -> tuple[Move, ...]:
        """Return an element's steps and passages, as if it were the first of its test."""
        return _moves(self, element, down, levels)

    def test_moves(self, test: MarchTest, down: bool, levels: int) -> Iterator[Move]:
        """Yield the steps and passages of a test. With `down`, its either-way elements go down."""
        for index, element in enumerate(test.elements):
            way = down if element.order is Order.ANY else element.order is Order.DOWN
            for move in self.moves(element, way, levels):
                yield Step(index, *move[1:]) if isinstance(move, Step) else move


def alternates(test: MarchTest) -> bool:
    """Tell whether a test treats even and odd rows or columns differently."""
    solid = (Background.SOLID_0, Background.SOLID_1)
    return any(each.colour is not None or each.background not in solid for each in test.elements)


def is_uniform(element: MarchElement) -> bool:
    """Tell whether an element goes through all cells line by line, and one at a time."""
    return (
        element.addressing in (AddressOrder.FAST_COLUMN, AddressOrder.FAST_ROW)
        and element.rows == ALL_ROWS
        and not any(
            each.on_second or each.second is not None for each in operations_in(element.items)
        )
    )


@lru_cache(4096)
def _moves(sampling: Sampling, element: MarchElement, down: bool, levels: int) -> tuple[Move, ...]:
    shape, rows, columns = sampling
    if element.is_delay:
        anywhere = Cell(rows.operated[0], columns.operated[0])
        return tuple(_visits(element, shape, levels, [anywhere]))
    if not (rows.lumps or columns.lumps):
        cells = filter(sampling.operates, visits(element, shape, down))
        return tuple(_visits(element, shape, levels, cells))
    if not is_uniform(element):
        raise InputError(
            f"{format_element(element)} cannot be applied to a lumped array, which takes the "
            "orders fast-column and fast-row, on all rows and one cell at a time.",
            "Use a run with `lumping: off`, of up to 1,024 cells.",
        )
    by_rows = element.addressing is AddressOrder.FAST_COLUMN
    slow, fast = (rows, columns) if by_rows else (columns, rows)

    def cell(line: int, along: int) -> Cell:
        return Cell(line, along) if by_rows else Cell(along, line)

    def visit(line: int) -> Iterator[Move]:
        def steps(along: int) -> Iterator[Move]:
            if element.colour in (None, (line + along) % 2):
                yield from _visits(element, shape, levels, [cell(line, along)])

        return _sweep(fast, down, steps, lambda along: [cell(at, along) for at in slow.simulated])

    return tuple(_sweep(slow, down, visit, lambda line: [cell(line, at) for at in fast.simulated]))


def _visits(
    element: MarchElement, shape: Shape, levels: int, cells: Iterable[Cell]
) -> Iterator[Step | Hammer]:
    """Yield an element's steps on some cells, with a hammer for the rounds that it skips."""

    def placed(layout: Layout, steps: dict[Operation, Step]) -> Iterator[Step | Hammer]:
        for position, each in layout:
            if isinstance(each, Rounds):
                yield Hammer(tuple(placed(each.body, steps)), each.times, each.applied, position)
            else:
                yield Step(0, position, *steps[each][2:])

    distinct = tuple(dict.fromkeys(operations_in(element.items)))
    once = replace(element, items=distinct)
    for cell in cells:
        steps = element_steps(once, 0, shape, False, levels, [cell])
        yield from placed(element.layout, dict(zip(distinct, steps, strict=True)))


def _sweep(
    lines: Lines,
    down: bool,
    visit: Callable[[int], Iterator[Move]],
    cells: Callable[[int], list[Cell]],
) -> Iterator[Move]:
    """Yield the visits along one axis. The next operated line of its kind stands in for a lump."""
    order, members = lines.simulated[:: -1 if down else 1], dict(lines.lumps)
    for index, at in enumerate(order):
        if at not in members:
            yield from visit(at)
            continue
        later = (each for each in order[index:] if each not in members)
        stand_in = next(each for each in later if not lines.apart or each % 2 == at % 2)
        if moves := tuple(visit(stand_in)):
            yield Passage(moves, members[at], tuple(zip(cells(at), cells(stand_in), strict=True)))
