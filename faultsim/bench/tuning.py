"""What a manifest leaves to the defect-free circuit: pulse widths, references and timing."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from faultsim.bench.bench import Bench
from faultsim.bench.rig import Rig, Start
from faultsim.bench.stimulus import Access, Write
from faultsim.bench.thresholds import Thresholds
from faultsim.bench.watch import Usual
from faultsim.memory.sequences import SCOUTING, Operation, all_sequences, compute_sequences
from faultsim.memory.states import Background, Cell
from faultsim.spice.session import Session
from faultsim.spice.waveforms import Floats, Waveforms
from faultsim.units import rounded

# As shares of a level's width in ln R: how closely a write must land, and how far short of where a
# full pulse would take it a write to an outermost level stops.
TOLERANCE = 0.01
SHORT_OF_THE_END = 0.03
_CORRECTIONS = 8


def tuned(rig: Rig, session: Session) -> Rig:
    """Tuning is done at the centre cell, and holds for all. It judges nothing: the check does."""
    manifest = rig.circuit.manifest
    if manifest.sense.reference and manifest.states.levels.count == 2 and not manifest.periphery:
        return rig
    tuner = _Tuner(Bench(rig, (), session))
    rig = replace(rig, writes=tuner.writes())
    if not manifest.sense.reference:
        rig = replace(rig, thresholds=tuner.thresholds())
    return replace(rig, usual=tuner.usual(Bench(rig, (), session))) if manifest.periphery else rig


class _Tuner:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._circuit = bench, bench.rig.circuit
        self._manifest = manifest = self._circuit.manifest
        self._cell = Cell(manifest.array.rows // 2, manifest.array.columns // 2)
        self._top = manifest.states.levels.top
        self._row = self._circuit.index_of(self._cell)
        initial = np.full(bench.devices, bench.rig.model.device.spec.state.initial)
        accesses = tuple(self._access(value) for value in (0, self._top) * 2)
        waveforms = bench.whole((), initial, accesses)
        ends = [waveforms.at(cycle.stop) for cycle in bench.stimulus(accesses).cycles[2:]]
        self._written = [bench.state_of(ends[0], self._cell)] * self._top
        self._written.append(bench.state_of(ends[1], self._cell))
        self._ends = [float(bench.decks.log_resistances(end)[self._row]) for end in ends]

    def writes(self) -> dict[tuple[int, int], Write]:
        """For each two levels of a multilevel cell, the pulse that leads from one to the other."""
        if self._top == 1:
            return {}
        writes = {}
        # From level 0 first: that is how the states of the middle levels are found.
        for held, value in product(range(self._top + 1), repeat=2):
            if held != value:
                writes[held, value], end = self._tune(held, value)
                if held == 0 and value < self._top:
                    self._written[value] = self._bench.state_of(end, self._cell)
        writes |= {(value, value): Write(True, 0.0) for value in range(1, self._top)}
        # An outermost level has no target to overshoot, so it is written as from its neighbour.
        top = self._top
        return writes | {(0, 0): writes[1, 0], (top, top): writes[top - 1, top]}

    def thresholds(self) -> Thresholds:
        bench, read = self._bench, (Access(self._cell, Operation("r", 0)),)
        strobe = bench.stimulus(read).cycles[0].strobe
        currents = [
            [
                float(bench.decks.sensed(bench.whole((), states, read).at(strobe), self._cell))
                for background in (Background.SOLID_0, Background.SOLID_1)
                for states in [self._states(value, background)]
            ]
            for value in range(self._top + 1)
        ]
        return self._manifest.sense.thresholds(currents)

    def usual(self, bench: Bench) -> Usual:
        """How each read and scouting operation goes, on a `bench` that has its thresholds."""
        scouting = compute_sequences({*self._manifest.operations.computable} & {*SCOUTING})
        start, found = Start(self._cell, Background.SOLID_0, tuple(self._written)), {}
        for sequence in (*(each for each in all_sequences(1) if each.senses), *scouting):
            if sequence.second and self._manifest.array.rows < 2:
                continue
            accesses = bench.specimen.accesses(sequence, start.view)
            states = start.states(self._circuit, sequence.initial, *sequence.second)
            waveforms, (cycle,) = bench.whole((), states, accesses), bench.stimulus(accesses).cycles
            seen, sensed = (
                bench.observe(waveforms, cycle),
                bench.decks.sensed(waveforms.values, self._cell),
            )
            timed = bench.watch.measure(waveforms, cycle, sensed, seen.reading.output)
            found[bench.watch.key(cycle, seen)] = timed
        return found

    def _tune(self, held: int, value: int) -> tuple[Write, Floats]:
        """Read the width off a full pulse, and correct it for what the edges add."""
        up, states = value > held, self._states(held, Background.SOLID_0)
        low, high = map(math.log, self._manifest.states.range_of(value))
        target, sign = (low + high) / 2, -1 if up else 1
        if value in (0, self._top):
            target = self._ends[up] - sign * SHORT_OF_THE_END * (high - low)
        operations, timing = self._manifest.operations, self._manifest.timing
        longest = (operations.w1 if up else operations.w0).width or timing.width
        full = self._simulate(states, value, Write(up, longest))
        travel = np.maximum.accumulate(
            sign * self._bench.decks.log_resistances(full.values)[self._row]
        )

        def time_to(resistance: float) -> float:
            return float(np.interp(sign * resistance, travel, full.time))

        width = time_to(target) - timing.lead - timing.edge
        for _ in range(_CORRECTIONS):
            write = Write(up, rounded(min(max(width, longest * 1e-4), longest), 4))
            end = self._simulate(states, value, write).values[:, -1]
            reached = float(self._bench.decks.log_resistances(end)[self._row])
            if abs(reached - target) <= TOLERANCE * (high - low):
                break
            width = write.width + time_to(target) - time_to(reached)
        return write, end

    def _simulate(self, states: Floats, value: int, write: Write) -> Waveforms:
        return self._bench.whole((), states, (self._access(value, write),))

    def _access(self, value: int, write: Write | None = None) -> Access:
        return Access(self._cell, Operation("w", value), write=write)

    def _states(self, value: int, background: Background) -> Floats:
        return Start(self._cell, background, tuple(self._written)).states(self._circuit, value)
