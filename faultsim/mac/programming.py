"""Writing a tile's weights in ngspice, through its defects, with or without verify."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from faultsim.arrays.array import Array
from faultsim.arrays.defects import Defect
from faultsim.arrays.drives import Write
from faultsim.arrays.mac import Mac
from faultsim.base.errors import SolverError
from faultsim.base.units import format_quantity, rounded
from faultsim.devices.defects import DeviceDefect, Parameters
from faultsim.faults.sequences import Operation
from faultsim.faults.states import Cell
from faultsim.mac.meshes import touched, write_mesh
from faultsim.nodal.laws import Indices
from faultsim.sim.jobs import Floats
from faultsim.sim.simulator import Simulator
from faultsim.testbench.calibration import CheckError, first_states
from faultsim.testbench.memo import Sizes
from faultsim.testbench.stimulus import Access
from faultsim.testbench.testbench import Testbench

# Two states are alike if their conductances differ by less than this share of the top level's.
ALIKE = 1e-3
_MISS = 0.2  # Of a step between two levels: the most that a good write may be off.
_STRONGEST = 1.2  # Times its usual level, for a graded line under verify.


def mac_of(array: Array) -> Mac:
    assert array.circuit.manifest.mac
    return array.circuit.manifest.mac


def with_tile_operations(array: Array) -> Array:
    """Return the array with the drives of its key `mac` as compute operations."""
    manifest, mac = array.circuit.manifest, mac_of(array)
    changes = {"compute": mac.drives, "write_lines": mac.graded}
    operations = manifest.operations.model_copy(update=changes)
    manifest = manifest.model_copy(update={"operations": operations})
    return replace(array, circuit=replace(array.circuit, manifest=manifest))


class _AlwaysStruck(DeviceDefect):
    def applied(self, parameters: Parameters, size: float, struck: bool = True) -> dict[str, float]:
        return super().applied(parameters, size, True)


def always_struck(defect: Defect) -> Defect:
    """Return an intermittent defect as it is while it strikes, and any other as it is."""
    if not (defect.kind.physics and defect.kind.strike):
        return defect
    physics = _AlwaysStruck.model_construct(**dict(defect.kind.physics))
    return replace(defect, kind=replace(defect.kind, physics=physics))


def never_struck(defect: Defect) -> Defect:
    """Return an intermittent defect as it is between its strikes, and any other as it is."""
    physics = defect.kind.physics and defect.kind.physics.model_copy(update={"strike": None})
    return replace(defect, kind=replace(defect.kind, physics=physics))


@dataclass(frozen=True)
class Levels:
    """What a good cell gives for each weight. Each array is indexed by the weight plus `top`.

    `scales` multiply the graded lines, `states` has a column of the cell's state variables for each
    weight, and `signals` are what a read of that cell alone senses.
    """

    scales: Floats
    states: Floats
    signals: Floats

    @property
    def top(self) -> int:
        return len(self.scales) // 2

    @property
    def unit(self) -> float:
        """The signal of the greatest weight, with its sign."""
        return float(self.signals[-1] - self.signals[0]) / 2

    @property
    def formed(self) -> Floats:
        """A cell's state variables before any write: both devices are at the top level."""
        is_complement = np.arange(len(self.states)) % 2
        return np.where(is_complement, self.states[:, 0], self.states[:, -1])

    def of(self, weights: Indices) -> Floats:
        """Return each state variable of a good tile that holds `weights`, as a plane of cells."""
        return self.states[:, weights + self.top]


class Pulser:
    """Applies a tile's operations to the cells around some defects, one transient for each.

    It can operate on the `cells` where the `written` rows and columns cross. In a lumped tile these
    are the defects' `lines`, and the next on each side or one a `distance` beyond that. An
    intermittent defect strikes every write.
    """

    def __init__(
        self,
        array: Array,
        simulator: Simulator,
        lines: tuple[frozenset[int], ...],
        defects: Sequence[Defect] = (),
        distance: int = 0,
    ) -> None:
        self.array, self.lines = array, lines
        self.mesh = write_mesh(array.circuit, lines, distance)
        self.testbench = Testbench(array.on(self.mesh), [*map(always_struck, defects)], simulator)
        self.circuit = self.testbench.array.circuit
        self.cells = [
            each
            for each in self.circuit.cells
            if not self.mesh
            or (each.row in self.mesh.rows.near and each.column in self.mesh.columns.near)
        ]
        self.written = [*map(np.unique, np.array(self.cells).T)]

    def apply(
        self,
        testbench: Testbench,
        sizes: Sizes,
        states: Floats,
        name: str,
        cell: Cell,
        scale: float = 1,
        also: tuple[Cell, ...] = (),
    ) -> tuple[Floats, float]:
        """Return the states after one operation, and what the cell's column senses in it."""
        manifest = self.circuit.manifest
        width = max(manifest.operations.compute[name].widths(manifest.timing.width))
        access = Access(cell, Operation(name), write=Write(True, width, scale), also=also)
        waveforms = testbench.transient(sizes, states, (access,))
        strobe = testbench.stimulus((access,)).cycles[0].strobe
        sensed = float(testbench.decks.sensed(waveforms.at(strobe), cell))
        return waveforms.values[: testbench.width, -1].copy(), sensed


def tune(array: Array, simulator: Simulator) -> Levels:
    """Find the pulses that give evenly spaced weights, in the good cell nearest to the drivers."""
    top, cell = mac_of(array).top, Cell(0, 0)
    pulser = Pulser(array, simulator, touched(array.circuit, cell, ()))
    good = pulser.testbench
    rows, states = good.array.state_rows(cell), good.completed(first_states(good))
    for name in ("erase", "positive", "erase", "negative", "erase"):
        states, _ = pulser.apply(good, (), states, name, cell)
    erased = np.repeat(states[rows], len(pulser.circuit.cells))

    @cache
    def written(weight: int, scale: float) -> tuple[Floats, float]:
        after = pulser.apply(good, (), erased, _pulse(weight), cell, scale)[0] if weight else erased
        return after[rows], pulser.apply(good, (), after, "read", cell)[1]

    zero, high, low = (written(weight, 1.0)[1] for weight in (0, top, -top))
    if not (high - zero) * (zero - low) > 0 or abs(high - low) < 4 * abs(zero):
        read = (format_quantity(s, pulser.circuit.manifest.sense.unit) for s in (low, zero, high))
        raise _fails(array, "the weights -1, 0 and +1 read as {}, {} and {}.".format(*read))

    def scale_for(weight: int) -> float:
        if abs(weight) in (0, top):
            return 1.0
        target = zero + abs(weight) / top * ((high if weight > 0 else low) - zero)

        def miss(scale: float) -> float:
            return (written(weight, scale)[1] - target) / (high - low) * 2 * top

        scale = rounded(brentq(miss, 0, 1, xtol=2e-5), 5) if miss(0) * miss(1) < 0 else 1.0
        if abs(miss(scale)) > _MISS:
            raise _fails(array, f"no level of its graded lines writes the weight {weight}/{top}.")
        return scale

    scales = {weight: scale_for(weight) for weight in range(-top, top + 1)}
    held, signals = zip(*(written(*each) for each in scales.items()), strict=True)
    return Levels(np.array([*scales.values()]), np.array(held).T.round(9), np.array(signals))


class CellWriter:
    """Writes weights into the cells that a pulser reaches, and says what their devices then hold.

    A pattern starts from the formed tile. Each cell is erased, then each gets its pulse, and then
    all rows are read once, which a defect may turn into a write. Writers may share the dictionary
    `good`, which keeps what the cells hold with no defect.
    """

    def __init__(self, pulser: Pulser, levels: Levels, good: dict[object, Floats]) -> None:
        self.pulser, self._levels, self._array = pulser, levels, pulser.array
        self._good, self._verify = pulser.testbench.without_defects(), mac_of(pulser.array).verify
        # What each phase has left, by its mesh, sizes and weights.
        self._known = {self._good: good, pulser.testbench: {}}
        self._indices = [*map(pulser.circuit.index_of, pulser.cells)]

    def states(self, sizes: Sizes, weights: Indices) -> Floats:
        """Return each state variable as a plane of the shape of `weights`. Raises SolverError.

        A device that the defects do not spoil is exactly at its weight's level.
        """
        written = self._written(self.pulser.testbench, sizes, weights)
        is_good = self.alike(written, self._written(self._good, (), weights))
        return np.where(is_good, self._levels.of(weights), written.round(5))

    def alike(self, one: Floats, two: Floats, share: float = ALIKE) -> Indices:
        """Return which states of two tiles give one conductance, to a share of the top level's."""
        if len(self._array.variables) > 1:  # No curve gives the conductance, so be stricter.
            return np.asarray(np.isclose(one, two, rtol=share / 10, atol=0))
        first, second, top = (
            np.exp(-self._array.curve.log_resistance(each))
            for each in (one, two, self._levels.formed)
        )
        return np.asarray(abs(first - second) <= share * top.max())

    def check(self) -> None:
        """Refuse a tile whose good cells do not end at their weights here."""
        levels, pulser = self._levels, self.pulser
        board = np.indices([*map(len, pulser.written)]).sum(axis=0) % 2
        for weight in range(-levels.top, levels.top + 1):
            weights = weight * board
            states = self._filled(self._written(self._good, (), weights).reshape(-1, board.size))
            for cell, held in zip(pulser.cells[:4], weights.flat, strict=False):
                signal = pulser.apply(self._good, (), states, "read", cell)[1]
                clean = self._filled(levels.of(weights).reshape(-1, board.size))
                miss = signal - pulser.apply(self._good, (), clean, "read", cell)[1]
                if abs(miss := miss / levels.unit * levels.top) > _MISS:
                    cause = f"cell {cell} ends {abs(miss):.2f} steps from {held}/{levels.top}."
                    raise _fails(self._array, cause)

    def _filled(self, own: Floats) -> Floats:
        """Return the start with these states in the cells that are written, and erased lumps."""
        erased = self._levels.states[:, [self._levels.top]]
        states = np.repeat(erased, len(self.pulser.circuit.cells), axis=1)
        states[:, self._indices] = own
        return states.ravel()

    def _written(self, testbench: Testbench, sizes: Sizes, weights: Indices) -> Floats:
        """Return the states of the cells that are written, as planes of the shape of `weights`."""
        known, pulser = self._known[testbench], self.pulser
        start = pulser.mesh, sizes
        if start not in known:
            states = self._filled(self._levels.formed[:, None])
            for cell in pulser.cells:
                states = self._erase(testbench, sizes, states, cell)
            known[start] = states
        if (key := (*start, weights.tobytes())) not in known:
            states = known[start]
            for cell, weight in zip(pulser.cells, weights.ravel().tolist(), strict=True):
                states = self._set(testbench, sizes, states, cell, weight) if weight else states
            first, *others = pulser.cells
            states, _ = pulser.apply(testbench, sizes, states, "read", first, also=(*others,))
            own = states.reshape(len(self._levels.states), -1)[:, self._indices]
            known[key] = own.reshape(-1, *weights.shape)
        return known[key]

    def _erase(self, testbench: Testbench, sizes: Sizes, states: Floats, cell: Cell) -> Floats:
        for _ in range(self._verify.attempts if self._verify else 1):
            before, (states, _) = states, self.pulser.apply(testbench, sizes, states, "erase", cell)
            if np.allclose(before, states) or not self._miss(testbench, sizes, states, cell, 0):
                break
        return states

    def _set(
        self, testbench: Testbench, sizes: Sizes, states: Floats, cell: Cell, weight: int
    ) -> Floats:
        """Write a weight. Verify halves the range of the graded lines, and erases an overshoot."""
        scale, low, high = float(self._levels.scales[weight + self._levels.top]), 0.0, _STRONGEST
        for left in reversed(range(self._verify.attempts if self._verify else 1)):
            states, _ = self.pulser.apply(testbench, sizes, states, _pulse(weight), cell, scale)
            if not (left and (miss := self._miss(testbench, sizes, states, cell, weight))):
                break
            if miss * weight > 0:
                high, (states, _) = (
                    scale,
                    self.pulser.apply(testbench, sizes, states, "erase", cell),
                )
            else:
                low = scale
            scale = rounded((low + high) / 2, 5)
        return states

    def _miss(
        self, testbench: Testbench, sizes: Sizes, states: Floats, cell: Cell, weight: int
    ) -> float:
        """Return by how many steps verify reads a cell above its weight; 0 if it accepts it."""
        if not self._verify:
            return 0
        levels, signal = self._levels, self.pulser.apply(testbench, sizes, states, "read", cell)[1]
        miss = float(signal - levels.signals[weight + levels.top]) / levels.unit * levels.top
        return miss * (abs(miss) > self._verify.tolerance)


def tuned_levels(array: Array, simulator: Simulator) -> Levels:
    """Return a tile's levels, once they have been checked in its corner furthest from cell 0,0."""
    rows, columns = array.circuit.manifest.array.shape
    try:
        levels = tune(array, simulator)
        lines = touched(array.circuit, Cell(rows - 1, columns - 1), ())
        CellWriter(Pulser(array, simulator, lines), levels, {}).check()
    except SolverError as error:
        raise _fails(array, f"ngspice cannot simulate its writes:\n{error.cause}") from None
    return levels


def _pulse(weight: int) -> str:
    return "positive" if weight > 0 else "negative"


def _fails(array: Array, cause: str) -> CheckError:
    return CheckError(
        f"the defect-free tile fails: {cause}",
        "Change the levels or widths of its operations, its `levels`, or the device's parameters.",
        array.circuit.document.where("mac"),
    )
