"""A circuit with its defects in it, on a loaded ngspice."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from faultsim.arrays.array import Array, Stored
from faultsim.arrays.defects import Defect, resistors_of
from faultsim.arrays.mesh import Mesh
from faultsim.arrays.readings import Observation
from faultsim.base.errors import SolverError
from faultsim.devices.states import DeviceBench
from faultsim.faults.states import Cell
from faultsim.sim.batch import run_batch
from faultsim.sim.jobs import Deck, Floats, Job, Waveforms
from faultsim.sim.ngspice import can_alter
from faultsim.sim.simulator import Simulator
from faultsim.testbench.decks import FALLBACK_STEPS, Decks, OwnParameters
from faultsim.testbench.memo import FAINT, NODE_TOLERANCE, Memo, Peers, Role, Sizes
from faultsim.testbench.periphery import PeripheryMonitor
from faultsim.testbench.stimulus import Access, Cycle, Stimulus, build_stimulus
from faultsim.testbench.variants import DeviceUnderTest, Sample

# The narrowest range of a device's voltage, as a share of the largest level, that is sure to be
# tried if a stronger pulse may do less than a weaker one.
WINDOW = 0.04
HOLDING_OHMS = 1e-5
RECENT_BYTES = 100_000_000


class _Loaded(NamedTuple):
    """A reusable deck, and the rows of its vectors among the whole array's.

    `absent` are the elements of the lines that it lacks, and `line_rows` the rows of their nodes.
    """

    deck: Deck
    rows: list[int]
    absent: set[str]
    line_rows: list[int]


class Testbench:
    """A calibrated array on a simulator, with some defects in it at any sizes.

    It simulates accesses and observes the result. `memo` holds its cached steps.

    A start has the `width` state variables of all devices, and may go on with the other nodes. If
    it has only each device's first variable, the others start at their first values.
    """

    def __init__(
        self,
        array: Array,
        defects: Sequence[Defect],
        simulator: Simulator,
        sample: Sample | None = None,
    ) -> None:
        assert all(array.circuit.is_full(defect.cell) for defect in defects)
        self.array = array
        self.dut = DeviceUnderTest(array, tuple(defects), sample)
        self.decks = Decks(self.dut)
        self._resistors = list(resistors_of(defects))
        self._simulator = simulator
        self.memo = Memo()
        self._retries = 0
        self._wider: dict[Mesh, Testbench] = {}
        self.devices = len(array.circuit.device_paths)
        self.tolerances = np.full(len(self.decks.nodes), NODE_TOLERANCE)
        self.width = len(self.decks.states)
        self.tolerances[: self.width] = self.per_row(each.tolerance for each in array.variables)
        self._initial = self.per_row(each.initial for each in array.variables)
        self._leeway = self.per_row(each.span / 100 for each in array.variables)
        self._charged: list[int] = []
        self._loaded: dict[frozenset[Cell], _Loaded] = {}
        self.roles: dict[tuple[Cell, ...], dict[Role, Peers]] = {}  # By the cells operated on.
        self._variants: dict[object, tuple[Deck, OwnParameters]] = {}
        self._stimuli: dict[tuple[Access, ...], Stimulus] = {}
        self.chances: dict[Any, Any] = {}  # What `ChanceSteps` has simulated.
        # The waveforms of the last cycles, which spare `ChanceSteps` a simulation.
        self.recent: dict[Observation, Waveforms] = {}
        self._can_hold = array.model.device.spec.chance is not None
        self._held: Mapping[int, float] = {}

    def per_row(self, values: Iterable[float]) -> Floats:
        """Return one value for each state variable of each device, from one for each variable."""
        return np.repeat([*values], self.devices)

    def completed(self, start: Floats) -> Floats:
        """Return a start with the first value of each state variable that it leaves out."""
        if len(start) >= self.width:
            return start
        return np.concatenate((start, self._initial[len(start) :]))

    def redraw(self, sample: Sample) -> None:
        """Go on to another Monte Carlo sample, without writing the decks again."""
        assert self.dut.sample
        self.dut, self._variants = replace(self.dut, sample=sample), {}
        self.memo, self.chances = Memo(), {}
        vars(self).pop("defect_free", None)
        for wide in self._wider.values():
            wide.redraw(sample)

    def on(self, mesh: Mesh | None) -> "Testbench":
        """Return the same testbench with its array lumped on another mesh."""
        if mesh is None or mesh == self.array.circuit.mesh:
            return self
        if mesh not in self._wider:
            defects, sample = self.dut.defects, self.dut.sample
            self._wider[mesh] = Testbench(self.array.on(mesh), defects, self._simulator, sample)
        return self._wider[mesh]

    @property
    def retries(self) -> int:
        """How many transients failed and were tried again with the fallback options."""
        return self._retries + sum(wide.retries for wide in self._wider.values())

    def forget(self, sizes: Sizes | None = None) -> None:
        """Drop the cached steps of these sizes, or of all, on every mesh."""
        self.memo.forget(sizes)
        for wide in self._wider.values():
            wide.forget(sizes)

    def without_defects(self) -> "Testbench":
        """Return a testbench of the same array and sample, with no defect."""
        return Testbench(self.array, (), self._simulator, self.dut.sample)

    @cached_property
    def defect_free(self) -> "Testbench":
        """One testbench with no defect for all who ask, so that they share its steps."""
        return self.without_defects()

    @contextmanager
    def holding(self, states: Mapping[int, float]) -> Iterator[None]:
        """Keep the devices of these rows in these states, in every transient of the block."""
        before, self._held = self._held, states
        try:
            yield
        finally:
            self._held = before

    def _holders(self, rows: Iterable[int]) -> Iterator[tuple[str, str, float]]:
        """Yield the name, the nodes and the value of each half of each row's Norton source."""
        for row in rows:
            is_held, nodes = row in self._held, f"0 {self.decks.states[row]}"
            yield f"rfaultsim_keep{row}", nodes, HOLDING_OHMS if is_held else 1e30
            yield f"ifaultsim_keep{row}", nodes, self._held.get(row, 0) / HOLDING_OHMS

    def _with_holders(self, deck: Deck, rows: Iterable[int]) -> Deck:
        lines = (f"{name} {nodes} {value!r}" for name, nodes, value in self._holders(rows))
        return replace(deck, lines=(*deck.lines, *lines))

    def chance_to_switch(
        self,
        sizes: Sizes,
        access: Access,
        row: int,
        waveforms: Waveforms,
        switched: Waveforms | None = None,
    ) -> float:
        """Return a device's declared chance to switch in one cycle, in which it has not moved.

        `switched` is the same cycle with the device held in its other state.
        """
        device = self.array.model.device
        assert device.switching
        parameters = self.dut.parameters(sizes, access).get(row, device.spec.parameters)
        if neighbours := device.spec.neighbours:
            felt = self.array.input_of(row, waveforms.values[:, 0])
            parameters = {**parameters, neighbours.terminal: felt}
        volts, state = self.decks.device_voltages(waveforms.values)[row], waveforms.values[row, 0]
        other = switched or waveforms
        after = np.interp(waveforms.time, other.time, self.decks.device_voltages(other.values)[row])
        return device.switching.chance(
            waveforms.time, volts, state, parameters, self._kelvin, after
        )

    @cached_property
    def _kelvin(self) -> float:
        """The circuit's temperature, which a netlist has several ways to set."""
        bench = DeviceBench(self._simulator, self.array.model, self.array.circuit.top.definitions)
        return 273.15 + float(bench.run(["b t 0 v=temper"], ["t"], Job(1e-12, 1e-11)).values[0, -1])

    def standalone(
        self,
        sizes: Sizes,
        states: Floats,
        accesses: tuple[Access, ...],
        title: str = "one point",
        fallback: bool = False,
        finer: float = 1,
    ) -> tuple[Deck, Job]:
        """Return a deck that holds every value of this transient, and the job that runs it."""
        stimulus = self.stimulus(accesses)
        deck = self.decks.standalone(self.dut, sizes, states, stimulus, title, fallback)
        deck = self._with_holders(deck, self._held)
        job = self._job(sizes, states, accesses, finer)
        return deck, replace(job, step=job.step / FALLBACK_STEPS) if fallback else job

    def stimulus(self, accesses: tuple[Access, ...]) -> Stimulus:
        """Return the waveforms that apply these accesses one after another."""
        if (found := self._stimuli.get(accesses)) is None:
            circuit = self.array.circuit
            # A lump that was operated on would give the result of all its members at once.
            assert all(circuit.is_full(c) for each in accesses for c in (each.cell, *each.also))
            found = self._stimuli[accesses] = build_stimulus(circuit, accesses, self.array.step)
        return found

    def transient(
        self, sizes: Sizes, states: Floats, accesses: tuple[Access, ...], finer: float = 1
    ) -> Waveforms:
        """Simulate one transient from rest, with the devices in `states` and a `finer` step."""
        simulate = self._simulator.simulate
        one_switching = len({access.switching for access in accesses}) == 1
        if one_switching and can_alter(self.stimulus(accesses).waveforms.values()):
            try:
                return self._begun(self._altered(sizes, states, accesses, finer), states)
            except SolverError:
                return self._written_out(simulate, sizes, states, accesses, finer, fallback=True)
        return self._written_out(simulate, sizes, states, accesses, finer)

    def batch_transient(
        self, sizes: Sizes, states: Floats, accesses: tuple[Access, ...], finer: float = 1
    ) -> Waveforms:
        """Simulate one transient in batch ngspice. Several threads may do so at once."""
        simulate = partial(run_batch, self.array.ngspice)
        return self._written_out(simulate, sizes, states, accesses, finer)

    def _written_out(
        self,
        simulate: Callable[[Deck, Job], Waveforms],
        sizes: Sizes,
        states: Floats,
        accesses: tuple[Access, ...],
        finer: float,
        fallback: bool = False,
    ) -> Waveforms:
        """Simulate a standalone deck. A failure gets one retry, with the fallback options."""
        self._retries += fallback
        try:
            deck, job = self.standalone(sizes, states, accesses, fallback=fallback, finer=finer)
            return self._begun(simulate(deck, job), states)
        except SolverError:
            if fallback:
                raise
        return self._written_out(simulate, sizes, states, accesses, finer, fallback=True)

    def _begun(self, waveforms: Waveforms, states: Floats) -> Waveforms:
        """Return the waveforms, or raise SolverError if a device does not start in its state.

        Where ngspice finds no operating point, it runs a transient first that lets the states move.
        """
        errors = waveforms.values[: self.width, 0] - self.completed(states)[: self.width]
        if (abs(errors) > self._leeway).any():
            raise SolverError("ngspice found no operating point with the devices in their states.")
        return waveforms

    def resume(self, sizes: Sizes, nodes: Floats, access: Access, finer: float = 1) -> Waveforms:
        """Simulate one cycle from the node voltages that an earlier one ended with.

        Only nodes that turn out to keep charge are set, since each one slows the solver.
        """
        while True:
            waveforms = self._altered(sizes, nodes, (access,), finer)
            is_off = abs(waveforms.values[: len(nodes), 0] - nodes) > self.tolerances
            if not is_off.any():
                return waveforms
            if not (
                new := set(np.flatnonzero(is_off).tolist()) - {*range(self.width), *self._charged}
            ):
                raise SolverError("the nodes cannot be set to where the last cycle left them.")
            self._charged = sorted({*self._charged, *new})
            self._loaded, self._variants = {}, {}

    def without(
        self, cells: frozenset[Cell], sizes: Sizes, start: Floats, access: Access, inside: Floats
    ) -> tuple[Waveforms, list[int]] | None:
        """Simulate one cycle with some cells left out, whose nodes stay at `start` or `inside`.

        `start` is the devices' states alone, or every node's voltage. The lines that serve those
        cells alone are left out too, and the rows of their nodes are returned. It returns None if
        the start has charge on a node that `resume` has yet to find.
        """
        part = self._altered(sizes, start, (access,), without=cells)
        held = np.concatenate((start, inside[len(start) :]))
        values = np.repeat(held[:, None], len(part.time), axis=1)
        values[(loaded := self._deck_without(cells)).rows] = part.values
        if (abs(values[: len(start), 0] - start) > self.tolerances[: len(start)]).any():
            return None
        return Waveforms(part.time, values), loaded.line_rows

    def observe(self, waveforms: Waveforms, cycle: Cycle) -> Observation:
        """Return what the array holds at the end of `cycle`, and what its read sensed."""
        cell, current = cycle.access.cell, None
        if cycle.is_read:
            current = float(self.decks.sensed(waveforms.at(cycle.strobe), cell))
        during = waveforms.during(cycle.start, cycle.stop)
        seen = self.array.scale.observe(
            self.decks.log_resistances(waveforms.at(cycle.stop)),
            self.array.circuit.index_of(cell),
            current,
            self.decks.device_voltages(during.means()),
        )
        if self.array.usual and self.watch.covers(cycle):
            seen = self.watch.judged(seen, during, cycle, self.decks.sensed(during.values, cell))
        if not self.array.is_monotonic:
            # Two sizes that end alike say little of those between: a unipolar device keeps its 0
            # under a RESET and under no voltage, and is SET in between.
            peaks = abs(self.peak_voltages(waveforms, cycle)) / self.array.circuit.manifest.swing
            seen = replace(seen, hints=(*seen.hints, *(peaks.clip(FAINT) / WINDOW).tolist()))
        if self._can_hold and during is waveforms:
            self.recent[seen] = waveforms
            if len(self.recent) * waveforms.values.nbytes > RECENT_BYTES:
                self.recent.pop(next(iter([*self.recent])), None)  # Threads may add meanwhile.
        return seen

    @cached_property
    def watch(self) -> PeripheryMonitor:
        return PeripheryMonitor(
            self.array.circuit, self.array.scale, self.decks.row_of, self.array.usual
        )

    def state_of(self, values: Floats, cell: Cell) -> Stored:
        """Return a cell's state, rounded so that it is the same in a deck as in a job."""
        values = self.completed(values)
        stored = tuple(float(f"{values[row]:.9g}") for row in self.array.state_rows(cell))
        return stored if len(stored) > 1 else stored[0]

    def peak_voltages(self, waveforms: Waveforms, cycle: Cycle) -> Floats:
        """Return the largest voltage across each device in `cycle`, with its sign."""
        voltages = self.decks.device_voltages(waveforms.during(cycle.start, cycle.stop).values)
        highest, lowest = voltages.max(axis=1), voltages.min(axis=1)
        return np.asarray(np.where(highest > -lowest, highest, lowest))

    def _deck_without(self, cells: frozenset[Cell]) -> _Loaded:
        if cells not in self._loaded:
            deck = self.decks.loaded(self._charged, cells)
            with self.holding({}):
                deck = self._with_holders(deck, self._holdable(cells))
            row_of = self.decks.row_of
            elements, vectors = self.decks.lines_of(cells)
            lines = [row for row, node in enumerate(self.decks.nodes) if node in vectors]
            self._loaded[cells] = _Loaded(
                deck, [*map(row_of.__getitem__, deck.vectors)], elements, lines
            )
        return self._loaded[cells]

    def _holdable(self, without: frozenset[Cell]) -> range:
        """Return the rows that have a holder in a reusable deck."""
        return range(self.devices if self._can_hold and not without else 0)

    def _altered(
        self,
        sizes: Sizes,
        start: Floats,
        accesses: tuple[Access, ...],
        finer: float = 1,
        without: frozenset[Cell] = frozenset(),
    ) -> Waveforms:
        """Simulate on the reusable deck, from the devices' states or every node's voltage."""
        deck, parameters = self._with_variants(sizes, accesses[0], without)
        waveforms, absent = self.stimulus(accesses).waveforms, self._deck_without(without).absent
        job = replace(
            self._job(sizes, start, accesses, finer),
            values={name: sizes[index] for name, index, _ in self._resistors}
            | {name: value for name, _, value in self._holders(self._holdable(without))},
            waveforms={name: each for name, each in waveforms.items() if name not in absent},
            parameters=parameters,
        )
        return self._simulator.simulate(deck, job)

    def _with_variants(
        self, sizes: Sizes, access: Access, without: frozenset[Cell]
    ) -> tuple[Deck, OwnParameters]:
        deck = self._deck_without(without).deck
        if not self.dut.devices:
            return deck, {}
        key = (sizes, access.cell, access.switching, access.also, without)
        if key not in self._variants:
            self._variants[key] = self.decks.varied(deck, self.dut, sizes, access)
        return self._variants[key]

    def _job(self, sizes: Sizes, states: Floats, accesses: tuple[Access, ...], finer: float) -> Job:
        """Return a transient's time step, its end, the seconds that it may take, and its start."""
        stimulus, finer = self.stimulus(accesses), finer * self.array.finer.get(sizes, 1)
        work = len(accesses) * max(1.0, self.devices / 256) * finer
        timeout = self.array.circuit.manifest.solver.timeout * work
        start = dict(zip(self.decks.nodes, self.completed(states).tolist(), strict=False))
        # ngspice loses the start if it must take back its first step, so a rest's is short too.
        first = self.array.step if stimulus.step > self.array.step else math.inf
        return Job(stimulus.step / finer, stimulus.stop, timeout, start, first=first)
