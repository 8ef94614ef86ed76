"""A tile with its levels and converters, and its reads by nodal analysis or by ngspice."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from faultsim.arrays.array import Array
from faultsim.arrays.defects import Defect
from faultsim.arrays.mesh import Mesh
from faultsim.arrays.names import name_at
from faultsim.base.errors import InputError, SolverError
from faultsim.faults.sequences import Operation
from faultsim.faults.states import Cell
from faultsim.mac.converter import GUARD, Converter, Window, is_in_converter
from faultsim.mac.meshes import read_mesh, simulated_lines, touched, whole
from faultsim.mac.programmer import Programmer
from faultsim.mac.programming import always_struck, mac_of, tuned_levels, with_tile_operations
from faultsim.nodal.laws import Indices, Laws
from faultsim.nodal.network import StaticCircuit
from faultsim.nodal.solver import Reads
from faultsim.sim.batch import run_batch
from faultsim.sim.jobs import Deck, Floats, Job
from faultsim.sim.simulator import Simulator
from faultsim.testbench.memo import Sizes
from faultsim.testbench.stimulus import Access, Cycle, Stimulus, connection
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.variants import DeviceUnderTest

MAX_WHOLE = 64 * 64  # Cells. The dictionary of a larger tile is read on a lumped mesh.
MAX_READ = 256 * 256  # Cells, for arbitrary weights.
_TOLERANCE = GUARD / 5  # Codes, for a low-rank update.
_BATCH_NUMBERS = 4_000_000  # In the solutions of one batch of reads.
_KEPT_NUMBERS = 50_000_000  # In all the good tile's reads that are kept.
_READ = Access(Cell(0, 0), Operation("read"))


class Tile:
    """A defect-free tile whose writes are tuned and checked. Get one from `tile_of`."""

    def __init__(self, array: Array, simulator: Simulator) -> None:
        self.given, self.simulator = array, simulator
        self.array = with_tile_operations(array)
        self.mac, self.shape = mac_of(array), array.circuit.manifest.array.shape
        self.levels = tuned_levels(self.array, simulator)
        self.converter = Converter.of(self.mac, self.shape.rows, self.levels.unit)
        self.laws: Laws | None = None
        self._good_writes: dict[object, Floats] = {}
        self._reader = lru_cache(6)(partial(Reader, self))

    def programmer(self, cell: Cell, defects: Sequence[Defect]) -> Programmer:
        """Return what writes weights through defects that lie around `cell`."""
        return Programmer(self.array, self.levels, self.simulator, cell, defects, self._good_writes)

    def reader(self, defect: Defect | None = None) -> "Reader":
        """Return the reader of the whole tile; or for a large one, of the mesh around `defect`."""
        circuit = self.array.circuit
        if defect and circuit.pattern and self.shape.area > MAX_WHOLE:
            return self._reader(read_mesh(circuit, touched(circuit, defect.cell, [defect])))
        if self.shape.area > MAX_READ:
            raise InputError(
                f"this needs every cell of the {self.shape} tile, and the limit is {MAX_READ:,}.",
                "Use a smaller tile.",
            )
        return self._reader(None)

    def seconds(self, *names: str) -> float:
        """Return how long these operations of the tile or of the memory take, one after another."""
        manifest = self.array.circuit.manifest
        timing, drives = manifest.timing, manifest.operations.drives
        pulses = [width + timing.edge for n in names for width in drives[n].widths(timing.width)]
        return sum(pulses) + len(names) * (timing.lead + timing.edge + timing.tail)


_last: list[Tile] = []


def tile_of(array: Array, simulator: Simulator) -> Tile:
    """Return the tile of an array. A worker's tasks share it, and with it the factorizations."""
    if not (_last and _last[0].given is array and _last[0].simulator is simulator):
        _last[:] = [Tile(array, simulator)]
    return _last[0]


class Reader:
    """Reads a tile, whole or on one mesh. Levels have a row for each input and a column for each.

    `why_slow` says why nodal analysis does not cover the netlist, if so. `fallbacks` counts the
    reads that ngspice had to make.
    """

    def __init__(self, tile: Tile, mesh: Mesh | None) -> None:
        self.tile, self.mesh, self.fallbacks = tile, mesh, 0
        circuit = tile.array.circuit
        self.array = replace(tile.array, circuit=circuit.on(mesh) if mesh else whole(circuit))
        self._circuit = circuit = self.array.circuit
        self._at = tuple(np.array(circuit.cells).T)
        columns = simulated_lines(mesh.columns if mesh else None, tile.shape.columns).tolist()
        vectors = circuit.manifest.sense.vectors
        self._meters = [vectors(Cell(int(self._at[0][0]), column)) for column in columns]
        self._reads: dict[object, Reads] = {}
        self._windows: dict[object, Window] = {}
        self.static: StaticCircuit | None = None
        self.why_slow: str | None = None
        try:
            volts = [level for _, *both in self._sources.values() for level in both]
            self.static = StaticCircuit(self.array, tile.simulator, volts, tile.laws)
            tile.laws = self.static.laws
        except SolverError as error:
            self.why_slow = error.cause

    def levels(
        self,
        weights: Indices,
        inputs: Indices,
        states: Floats | None = None,
        defects: Sequence[Defect] = (),
        sizes: Sizes = (),
    ) -> Floats:
        """Return the columns' levels for rows of input bits. Raises SolverError.

        The devices are in `states`, or else where a good tile has them for `weights`.
        """
        states = self.tile.levels.of(weights) if states is None else states
        if self.static:
            with suppress(SolverError):
                return self._solved(self.static, weights, inputs, states, defects, sizes)
        self.fallbacks += len(inputs)
        return self.in_ngspice(inputs, states, defects, sizes)

    def window(self, weights: Indices, inputs: Indices, fast: bool = True) -> Window:
        """Return the codes that a good tile may give: from ngspice, unless `fast`."""
        if (key := (weights.tobytes(), inputs.tobytes(), fast)) not in self._windows:
            states = self.tile.levels.of(weights)
            levels = self.levels(weights, inputs) if fast else self.in_ngspice(inputs, states)
            self._windows[key] = self.tile.converter.window(levels, weights, inputs)
        return self._windows[key]

    def in_ngspice(
        self,
        inputs: Indices,
        states: Floats,
        defects: Sequence[Defect] = (),
        sizes: Sizes = (),
        plain: bool = False,
    ) -> Floats:
        """Return the levels from ngspice's operating points: from `ngspice -b` if `plain`."""
        testbench = Testbench(self.array, [*map(always_struck, defects)], self.tile.simulator)
        deck, job = self.deck(testbench, inputs[0], states, sizes)
        found = []
        for bits in inputs:
            if plain:
                waveforms = run_batch(
                    self.array.ngspice, *self.deck(testbench, bits, states, sizes)
                )
            else:
                altered = replace(job, waveforms=self._waveforms(bits))
                waveforms = self.tile.simulator.simulate(deck, altered)
            at_rest = dict(zip(deck.vectors, waveforms.values[:, 0].tolist(), strict=True))
            found.append([at_rest[a] - sum(at_rest[b] for b in rest) for a, *rest in self._meters])
        return np.divide(found, self.tile.converter.step)

    def deck(
        self, testbench: Testbench, bits: Indices, states: Floats, sizes: Sizes
    ) -> tuple[Deck, Job]:
        """Return the deck of one read, and the job that finds its operating point."""
        start, decks = states[:, *self._at].ravel(), testbench.decks
        cycles = (Cycle(_READ, 0, 0, 1),)
        stimulus = Stimulus(self._waveforms(bits), cycles, 1, 0)
        deck = decks.standalone(testbench.dut, sizes, start, stimulus, "one read of a tile")
        # Sources hold the states, since the time that ngspice takes for .ic grows as the square.
        held = enumerate(zip(decks.states, start.tolist(), strict=True))
        lines = (f"vfaultsim_state{n} {node} 0 dc {state!r}" for n, (node, state) in held)
        meters = dict.fromkeys(each for vectors in self._meters for each in vectors)
        timeout = self._circuit.manifest.solver.timeout * max(1, len(start) / 256)
        deck = replace(deck, lines=(*deck.lines, *lines), vectors=(*meters,), large=True)
        return deck, Job(1, 0, timeout)

    @cached_property
    def _sources(self) -> dict[str, tuple[Indices | None, float, float]]:
        """Each source's rows, or None if it serves all; and its levels for an input of 0 and 1."""
        lines, read, found = self._circuit.manifest.lines, self.tile.mac.read, {}
        for name, line in lines.items():
            rows: dict[str, set[int]] = {}
            for cell in self._circuit.cells:
                rows.setdefault(name_at(line.source, cell), set()).add(cell.row)
            level = read.levels.get(name)
            off, on = (
                float(level.of(n, False, line.rest)) if level else line.rest for n in (False, True)
            )
            for source, own in rows.items():
                # In a tile of one row, only the name tells a row's line from a column's.
                is_row = len(own) == 1 and (self.tile.shape.rows > 1 or "{row}" in str(line.source))
                found[source] = np.array([*own]) if is_row else None, off, on
        return found

    def _volts(self, inputs: Indices) -> dict[str, Floats]:
        return {
            source: np.where(np.ones(len(inputs)) if rows is None else inputs[:, rows[0]], on, off)
            for source, (rows, off, on) in self._sources.items()
        }

    def _waveforms(self, bits: Indices) -> dict[str, tuple[tuple[float, float], ...]]:
        volts = {source: float(each[0]) for source, each in self._volts(bits[None]).items()}
        volts |= dict.fromkeys(map(connection, self._circuit.floating), 1.0)
        return {source: ((0.0, level), (1.0, level)) for source, level in volts.items()}

    def _solved(
        self,
        static: StaticCircuit,
        weights: Indices,
        inputs: Indices,
        states: Floats,
        defects: Sequence[Defect],
        sizes: Sizes,
    ) -> Floats:
        own = DeviceUnderTest(self.array, (*map(always_struck, defects),)).parameters(sizes, _READ)
        variant = static.network(states[:, *self._at].ravel(), defects, sizes, own)
        batch = max(_BATCH_NUMBERS // variant.size, 1)
        parts = (inputs[first : first + batch] for first in range(0, len(inputs), batch))
        return np.concatenate([self.reads(weights, part).of(variant).T for part in parts])

    def reads(self, weights: Indices, inputs: Indices) -> Reads:
        """Return the solved reads of the good tile, of which the last few are kept."""
        static, key = self.static, (weights.tobytes(), inputs.tobytes())
        assert static
        if key not in self._reads:
            network = static.network(self.tile.levels.of(weights)[:, *self._at].ravel())
            drives = static.drives(self._volts(inputs))
            matrix = static.meters(self._meters) * (1 / self.tile.converter.step)
            self._reads[key] = Reads(network, drives, matrix, _TOLERANCE)
        for other in [each for each in self._reads if each != key]:
            if sum(each.numbers for each in self._reads.values()) > _KEPT_NUMBERS:
                del self._reads[other]
        return self._reads[key]


def programmed(
    tile: Tile, weights: Indices, defects: Sequence[Defect], sizes: Sequence[float]
) -> Floats:
    """Return the states after `weights` are written through each defect. Raises SolverError.

    Each defect is written by itself. Where two spoil one device, the last counts.
    """
    found = good = tile.levels.of(weights)
    for defect, size in zip(defects, sizes, strict=True):
        if not is_in_converter(defect):
            own = tile.programmer(defect.cell, [defect]).states((size,), weights)
            found = np.where(own != good, own, found)
    return found
