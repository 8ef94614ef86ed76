"""What every device of a tile holds after a pattern is written, from writing a few of its cells.

Cells on a defect's lines are written beside it. If that spoils them, they are written further
along the lines too, since a wire's resistance makes the result depend on the distance.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from faultsim.arrays.array import Array
from faultsim.arrays.defects import Defect
from faultsim.faults.states import Cell
from faultsim.mac.meshes import nearest_lines, touched
from faultsim.mac.programming import CellWriter, Levels, Pulser
from faultsim.nodal.laws import Indices
from faultsim.sim.jobs import Floats
from faultsim.sim.simulator import Simulator
from faultsim.testbench.memo import Sizes

# The cells between two that are written are interpolated if that is right to within this share of
# the top level's conductance.
SMOOTH = 0.01


class Programmer:
    """Writes weights into a tile with some defects around `cell`.

    `beside` writes the cells on the defects' lines and next to them. Programmers may share the
    dictionary `good`, which keeps what a tile with no defect holds.
    """

    def __init__(
        self,
        array: Array,
        levels: Levels,
        simulator: Simulator,
        cell: Cell,
        defects: Sequence[Defect],
        good: dict[object, Floats],
    ) -> None:
        self._levels, lines = levels, touched(array.circuit, cell, defects)

        def writer(distance: int) -> CellWriter:
            return CellWriter(Pulser(array, simulator, lines, defects, distance), levels, good)

        self._writer, self.beside = writer, writer(0)
        self._writers = {0: self.beside}
        shape, written = array.circuit.manifest.array.shape, self.beside.pulser.written
        # For each line, the written one on its side of the defect, by its number among those.
        rows, columns = nearest = [*map(nearest_lines, written, shape, lines)]
        self._stands_for = rows[:, None], columns
        self._distances = np.maximum.outer(
            *(abs(np.arange(len(at)) - own[at]) for at, own in zip(nearest, written, strict=True))
        )
        self._has_followers = np.logical_or.outer(np.bincount(rows) > 1, np.bincount(columns) > 1)

    def states(self, sizes: Sizes, weights: Indices) -> Floats:
        """Return each state variable as a plane of cells. Raises SolverError.

        A cell that is not written takes the result of those on its side of the defect: from the
        same writes if it has the weight of the nearest, and else from writing its own everywhere.
        """
        shown = weights[np.ix_(*self.beside.pulser.written)]
        found = self._everywhere(sizes, shown)
        is_other = shown[self._stands_for] != weights
        for weight in np.unique(weights[is_other]):
            solid = self._everywhere(sizes, np.full_like(shown, weight))
            found = np.where(is_other & (weights == weight), solid, found)
        return found

    def _everywhere(self, sizes: Sizes, pattern: Indices) -> Floats:
        """Return the states of all cells, if each has the weight of its nearest written one."""
        along = self._along(sizes, pattern)
        between = [
            _between(along, low, high, distance)
            for low, high in pairwise(sorted(along))
            for distance in range(low + 1, high + 1)
        ]
        planes = np.stack([along[0], *between], axis=1)
        return np.asarray(planes[:, self._distances.clip(max=len(between)), *self._stands_for])

    def _along(self, sizes: Sizes, pattern: Indices) -> dict[int, Floats]:
        """Return the written cells' states at enough distances to interpolate the rest."""

        def at(distance: int) -> Floats:
            if distance not in self._writers:
                self._writers[distance] = self._writer(distance)
            return self._writers[distance].states(sizes, pattern)

        def are_near(one: Floats, two: Floats) -> bool:
            return bool(self.beside.alike(one, two, SMOOTH)[:, self._has_followers].all())

        found, furthest = {0: at(0)}, int(self._distances.max())
        if (found[0] == self._levels.of(pattern))[:, self._has_followers].all():
            return found
        found[furthest], gaps = at(furthest), [(0, furthest)]
        for low, high in gaps:
            if high - low > 1 and not are_near(found[low], found[high]):
                middle = (low + high) // 2
                found[middle] = at(middle)
                if not are_near(found[middle], _between(found, low, high, middle)):
                    gaps += [(low, middle), (middle, high)]
        return found


def _between(along: dict[int, Floats], low: int, high: int, distance: int) -> Floats:
    """Interpolate the states at a distance. Those that are equal at both ends stay exactly so."""
    return along[high] + (along[low] - along[high]) * (high - distance) / (high - low)
