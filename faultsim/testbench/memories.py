"""A defective array under a March test: by cached steps, or in full by batch ngspice."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice

import numpy as np

from faultsim.faults.march import Output, Step
from faultsim.faults.sampling import Hammer, Move, Passage
from faultsim.sim.jobs import Floats
from faultsim.testbench.memo import (
    AT_REST,
    NEAR_BOUNDARY,
    Effect,
    Memo,
    Sizes,
    State,
)
from faultsim.testbench.passages import GRAIN, ArrayState, Passages
from faultsim.testbench.steps import Steps
from faultsim.testbench.stimulus import Access
from faultsim.testbench.stress import Moment, Stress
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.tester import Context, Tester

# A test drives a device toward the same few states by many routes. See `Steps`.
SAME_MOVE = 5e-4
# The cost of a source's waveform grows with its length, so a long test is simulated in parts.
CYCLES = 48
DIRECT_CYCLES = 100  # Batch ngspice simulates up to so many of a hammer's cycles in a row.
_SKIPPED = -1  # The position of a step in a round that is not compared.


Ways = list[tuple[float, ArrayState, Output]]


class ArrayTransitions:
    """A defective array as a state machine, whose transitions are cached steps.

    A read within `doubt` of its margin counts as random, since a full transient may tip it.
    """

    def __init__(
        self,
        testbench: Testbench,
        sizes: Sizes,
        tester: Tester,
        memo: Memo | None = None,
        doubt: float = NEAR_BOUNDARY,
        infer: bool = True,
    ) -> None:
        self._sizes, self._tester, self._doubt = sizes, tester, doubt
        self.sampling, self.levels = tester.array.sampling, tester.levels
        # In a lumped array a step may be repeated for every cell.
        max_creep = GRAIN / tester.shape.area if tester.array.circuit.mesh else math.inf
        self._steps = Steps(testbench, memo, infer, SAME_MOVE, max_creep)
        self._passages = Passages(tester, self._advance)
        self._stress = Stress(testbench, sizes, tester)
        self._ways: dict[object, Ways] = {}

    @property
    def simulations(self) -> int:
        return self._steps.simulations

    def start(self, others: int, own: int) -> ArrayState:
        """Return the array at rest, with `own` in the defective cell and `others` elsewhere."""
        devices, context = self._tester.powered_up(others, own)
        return ArrayState(self._steps.at_rest(devices), context)

    def starts(self) -> list[ArrayState]:
        """Return each value in the defective cell, among all zeros and among all top values."""
        values = range(self.levels)
        return [self.start(others, own) for others in (0, values[-1]) for own in values]

    def step(self, state: ArrayState, step: Move) -> Ways:
        """Return each outcome of a step: its chance, state and output. Raises SolverError."""
        key = (state, step.cell, step.operation) if isinstance(step, Step) else (state, step)
        if (ways := self._ways.get(key)) is None:
            ways = self._ways[key] = list(self._outcomes(state, step))
        return ways

    def _outcomes(
        self, state: ArrayState, step: Move
    ) -> Iterator[tuple[float, ArrayState, Output]]:
        if isinstance(step, Passage):
            yield 1.0, self._passages.after(state, step), ()
            return
        if isinstance(step, Hammer) or step.operation.rests:
            yield 1.0, self._stressed(state, step)[0], ()
            return
        for chance, access, context in self._tester.ways(state.context, step):
            effect = self._effect(state, step, access)
            output = self.output(step, effect.seen.current)
            yield chance, ArrayState(effect.after(state.array), context), output

    def sensed(self, state: ArrayState, read: Step) -> list[float]:
        """Return the level that a read senses, in each of the ways that `step` gives."""
        ways = self._tester.ways(state.context, read)
        return [self._effect(state, read, way.access).seen.current or 0.0 for way in ways]

    def output(self, step: Step, sensed: float | None) -> Output:
        """Return each value that a step may give if it senses this level, or none for no level."""
        comparator = self._tester.calibration.comparator
        return () if sensed is None else comparator.output(step.operation, sensed, self._doubt)

    def _effect(self, state: ArrayState, step: Step, access: Access) -> Effect:
        exact = bool(step.operation.references or step.operation.own)
        return self._steps.effect(state.array, access, self._sizes, exact=exact)

    def _stressed(self, state: ArrayState, move: Step | Hammer) -> tuple[ArrayState, Floats]:
        """Return the state after a delay or a hammer, and the creep that this state leaves out."""
        (devices, nodes), memo = state.array, self._steps.memo
        start = np.concatenate((devices, () if nodes == AT_REST else memo.nodes[nodes]))
        end, context, _ = self._stress.after(Moment(start, state.context), move)
        exact, others = end[: len(devices)], end[len(devices) :]
        is_kept = abs(exact - devices) <= self._steps.testbench.tolerances[: len(devices)]
        devices = self._steps.at_rest(np.where(is_kept, devices, exact)).devices
        return ArrayState(State(devices, memo.number_of(others)), context), exact - devices

    def _advance(
        self, state: ArrayState, steps: Sequence[Step | Hammer]
    ) -> tuple[ArrayState, Floats]:
        creep = np.zeros(len(state.array.devices))
        for step in steps:
            if isinstance(step, Hammer) or step.operation.rests:
                state, left_out = self._stressed(state, step)
                creep += left_out
                continue
            ((_, access, context),) = self._tester.ways(state.context, step)
            effect = self._effect(state, step, access)
            state = ArrayState(effect.after(state.array), context)
            for row, move in effect.creep:
                creep[row] += move
        return state, creep


def _is_plain(move: Move) -> bool:
    return isinstance(move, Step) and not move.operation.rests


class SpiceMemory:
    """A defective array that batch ngspice simulates in full, with no cached step.

    It starts with `own` in the defective cell and `others` in the rest. `strikes` is told the
    chance of each strike of an intermittent defect, and says whether it happens.

    `cycles` counts the operations applied, and `seconds` their time with the delays. Of those
    operations, `extrapolated` were in the long stretches of hammers.
    """

    def __init__(
        self,
        testbench: Testbench,
        sizes: Sizes,
        tester: Tester,
        others: int = 0,
        own: int = 0,
        strikes: Callable[[float], bool] = bool,
    ) -> None:
        self._testbench, self._sizes, self._tester, self._strikes = (
            testbench,
            sizes,
            tester,
            strikes,
        )
        self.shape, self.levels = tester.shape, tester.levels
        devices, context = tester.powered_up(others, own)
        self._state = ArrayState(
            State(tuple(testbench.completed(np.array(devices)).tolist()), 0), context
        )
        self._nodes = [np.zeros(0)]  # The other nodes' voltages, by their number in a state.
        self._stress = Stress(testbench, sizes, tester, batch=True)
        self.cycles, self.extrapolated, self.seconds = 0, 0, 0.0

    def apply(self, steps: Iterable[Move]) -> Iterator[tuple[Step, Output]]:
        """Yield each read with its output. Raises SolverError."""
        passages = Passages(self._tester, self._advance)
        for is_plain, moves in groupby(self._unrolled(steps), _is_plain):
            if is_plain:
                yield from self._simulate(each for each in moves if isinstance(each, Step))
                continue
            for move in moves:
                if isinstance(move, Passage):
                    self._state = passages.after(self._state, move)
                else:
                    self._extrapolate(move)

    def _unrolled(self, moves: Iterable[Move], compared: bool = True) -> Iterator[Move]:
        """Yield moves with the short hammers as steps, and all where nodes are not the state."""
        for move in moves:
            if not isinstance(move, Hammer):
                yield (
                    move
                    if compared or isinstance(move, Passage)
                    else move._replace(position=_SKIPPED)
                )
            elif move.applied:
                continue
            elif self._cost(move)[0] > DIRECT_CYCLES and self._testbench.decks.memoryless:
                yield move
            else:
                yield from self._unrolled(move.moves * move.times, compared=False)

    def _cost(self, move: Step | Hammer) -> tuple[int, float]:
        """Return the number of operations in a move, and its time."""
        if isinstance(move, Hammer):
            counts, times = zip(*map(self._cost, move.moves), strict=True)
            return (0, 0) if move.applied else (sum(counts) * move.times, sum(times) * move.times)
        access = self._tester.ways(self._state.context, move)[0].access
        return int(not move.operation.rests), self._testbench.stimulus((access,)).stop

    def _extrapolate(self, move: Step | Hammer) -> None:
        (array, context), (count, seconds) = self._state, self._cost(move)
        start = np.concatenate((array.devices, self._nodes[array.nodes]))
        self._reach(*self._stress.after(Moment(start, context), move)[:2])
        self.cycles += count
        self.extrapolated += count
        self.seconds += seconds

    def _reach(self, nodes: Floats, context: Context) -> None:
        width = self._testbench.width
        self._nodes.append(nodes[width:])
        array = State(tuple(nodes[:width].tolist()), len(self._nodes) - 1)
        self._state = ArrayState(array, context)

    def _advance(
        self, state: ArrayState, steps: Sequence[Step | Hammer]
    ) -> tuple[ArrayState, Floats]:
        self._state = state
        list(self.apply(steps))
        return self._state, np.zeros(len(state.array.devices))

    def _simulate(self, steps: Iterator[Step]) -> Iterator[tuple[Step, Output]]:
        """Simulate steps in parts, each from the node voltages that the last ended with."""
        testbench = self._testbench
        while part := list(islice(steps, CYCLES if testbench.decks.memoryless else None)):
            (array, context), accesses = self._state, []
            for step in part:
                ways = self._tester.ways(context, step)
                may_strike = len(ways) > 1 and step.position != _SKIPPED
                way = ways[-1] if may_strike and self._strikes(ways[-1].chance) else ways[0]
                accesses.append(way.access)
                context = way.after
            start = np.concatenate((array.devices, self._nodes[array.nodes]))
            waveforms = testbench.batch_transient(self._sizes, start, tuple(accesses))
            self._reach(waveforms.values[: len(testbench.decks.nodes), -1].copy(), context)
            self.cycles += len(part)
            self.seconds += float(waveforms.time[-1])
            for step, cycle in zip(part, testbench.stimulus(tuple(accesses)).cycles, strict=True):
                if step.operation.senses and step.position != _SKIPPED:
                    sensed = float(testbench.decks.sensed(waveforms.at(cycle.strobe), step.cell))
                    yield step, self._tester.calibration.comparator.output(step.operation, sensed)
