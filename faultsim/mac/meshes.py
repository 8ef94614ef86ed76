"""The lumped forms of a tile: a small one for writes, and one for the reads of a large tile."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from faultsim.arrays.circuit import Circuit
from faultsim.arrays.defects import Defect
from faultsim.arrays.mesh import Axis, LineGroup, Mesh
from faultsim.faults.states import Cell
from faultsim.nodal.laws import Indices


@dataclass(frozen=True)
class _TileAxis(Axis):
    """An axis with the simulated line that `stands_for` each line of the tile.

    If it `is_sparse`, its lumps cross only the active lines of the other axis.
    """

    stands_for: tuple[int, ...] = ()
    is_sparse: bool = False

    @property
    def count(self) -> int:
        return len(self.stands_for)

    def crossing(self, other: Axis, at: int) -> dict[int, int]:
        if at in other.active or not self.is_sparse:
            return self.members
        return dict.fromkeys(sorted(self.near if at in other.near else self.active), 1)


def touched(circuit: Circuit, cell: Cell, defects: Iterable[Defect]) -> tuple[frozenset[int], ...]:
    """Return the rows and the columns of `cell`, and of all that the defects reach."""
    defects = tuple(defects)
    others = [other for each in defects for other in (each.cell, *each.site.others)]
    names = (name for each in defects for name in each.site.names)
    if mesh := circuit.mesh_around(cell, others=others, names=names):
        return mesh.rows.active, mesh.columns.active
    return tuple(map(frozenset, zip(cell, *others, strict=True)))


def write_mesh(circuit: Circuit, lines: tuple[frozenset[int], ...], distance: int) -> Mesh | None:
    """Return a mesh with these rows and columns, one on each side, and a lump for each gap.

    That one is the next, or a `distance` beyond it, as far as no other is nearer.
    """
    if not circuit.pattern:
        return None
    axes = []
    for count, active in zip(circuit.manifest.array.shape, lines, strict=True):
        beside = np.array(sorted(_beside(active, count)))
        nearest = nearest_lines(beside, count, active)
        sides = [np.flatnonzero(nearest == number) for number in range(len(beside))]
        near = frozenset(
            int(side[abs(abs(side - at) - distance).argmin()])
            for at, side in zip(beside, sides, strict=True)
        )
        axis = _axis(count, active, near, _gaps(near, count))
        axes.append(replace(axis, is_sparse=True, apart=False))
    mesh = Mesh(*axes)
    if circuit.pattern.needs_every_crossing:
        return Mesh(*(replace(axis, is_sparse=False) for axis in axes))
    return mesh


def read_mesh(circuit: Circuit, lines: tuple[frozenset[int], ...]) -> Mesh:
    """Return a mesh with every crossing, whose lumps hold even or odd lines alone."""
    assert circuit.manifest.lumping
    axes = []
    for count, active in zip(circuit.manifest.array.shape, lines, strict=True):
        near, longest = _beside(active, count), -(-count // circuit.manifest.lumping.sections)
        lumps = [
            gap[len(gap) * n // parts : len(gap) * (n + 1) // parts][parity::2]
            for gap in _gaps(near, count)
            for parts in [-(-len(gap) // longest)]
            for n in range(parts)
            for parity in (0, 1)
        ]
        axes.append(_axis(count, active, near, filter(None, lumps)))
    return Mesh(*axes)


def nearest_lines(written: Indices, count: int, active: frozenset[int]) -> Indices:
    """Return for each line the index of the nearest written one. An active one is only its own."""
    distances = abs(np.arange(count)[:, None] - written).astype(float)
    distances[(distances > 0) & np.isin(written, [*active])] = np.inf
    return np.asarray(distances.argmin(axis=1))


def simulated_lines(axis: Axis | None, count: int) -> Indices:
    """Return for each line of the tile the simulated one that stands for it."""
    return np.array(axis.stands_for) if isinstance(axis, _TileAxis) else np.arange(count)


def whole(circuit: Circuit) -> Circuit:
    """Return the circuit with every cell drawn."""
    if not circuit.pattern:
        return circuit
    return replace(circuit.on(Mesh.whole(*circuit.manifest.array.shape)), pattern=None, mesh=None)


def _beside(active: frozenset[int], count: int) -> frozenset[int]:
    return frozenset(at + step for at in active for step in (-1, 0, 1) if 0 <= at + step < count)


def _gaps(near: frozenset[int], count: int) -> list[range]:
    return [range(a + 1, b) for a, b in pairwise((-1, *sorted(near), count)) if b - a > 1]


def _axis(
    count: int, active: frozenset[int], near: frozenset[int], lumps: Iterable[range]
) -> _TileAxis:
    stands_for, groups = np.arange(count), [*map(LineGroup, near)]
    for turn, lump in enumerate(lumps):
        # Of two middles, take each in turn, so that the load does not drift to one end.
        stands_for[lump] = middle = lump[(len(lump) - turn % 2) // 2]
        groups.append(LineGroup(middle, len(lump)))
    return _TileAxis(tuple(sorted(groups)), active, near, stands_for=tuple(stands_for.tolist()))
