"""A signature from a small array, as it would look around any cell of the tested one."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from faultsim.analysis.diagnosis.signature import Parity, Read, Signature
from faultsim.memory.march.addressing import Shape
from faultsim.memory.states import Cell

ANY_PARITY = frozenset((row, column) for row, column in product((0, 1), repeat=2))


class Ray(NamedTuple):
    """The cells of a row (`axis` 1) or column (0) from offset `start` on, which may fail `reads`.

    `way` is 1 toward higher addresses, and -1 toward lower ones.
    """

    axis: int
    start: Cell
    way: int
    reads: Signature


@dataclass(frozen=True)
class Footprint:
    """The signature of a defect in `cell` of an array of `shape`, which joins it to `others`.

    It holds where the defect is moved by one of the `parities`, or unmoved if there are none.
    """

    reads: Signature
    cell: Cell
    shape: Shape
    parities: frozenset[Parity] = ANY_PARITY
    others: tuple[Cell, ...] = ()

    @cached_property
    def window(self) -> dict[Cell, list[Read]]:
        """The reads at each offset from the defect; first its own cell's, which tell the most."""
        found: dict[Cell, list[Read]] = defaultdict(list)
        for read in sorted(self.reads, key=lambda read: read.cell != self.cell):
            found[self.offset(read.cell)].append(read)
        return dict(found)

    def offset(self, cell: Cell) -> Cell:
        return Cell(cell.row - self.cell.row, cell.column - self.cell.column)

    @property
    def is_everywhere(self) -> bool:
        return len(self.window) == self.shape.area and min(self.shape) > 2

    @cached_property
    def rays(self) -> list[Ray]:
        """Where failures reach the simulated array's edge, they may go on in a larger one."""
        return [] if self.is_everywhere else [*self._rays(0), *self._rays(1)]

    def _rays(self, axis: int) -> Iterator[Ray]:
        def at(along: int, across: int) -> Cell:
            return Cell(across, along) if axis else Cell(along, across)

        failing, own = {read.cell for read in self.reads}, self.cell[axis]
        for across, way in product(range(self.shape[1 - axis]), (-1, 1)):
            edge, level = 0 if way < 0 else self.shape[axis] - 1, at(own, across)
            if edge != own and at(edge, across) in failing and level in {*failing, self.cell}:
                line = (each for each in self.reads if each.cell[1 - axis] == across)
                reads = tuple(each for each in line if each.cell != self.cell)
                yield Ray(axis, self.offset(at(edge + way, across)), way, reads)
