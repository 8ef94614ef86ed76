"""Points (a size and a sequence) of one defective circuit, by whole transients or by steps."""

from collections.abc import Container
from typing import NamedTuple

from faultsim.arrays.array import Start
from faultsim.arrays.readings import Observation, Reading
from faultsim.base.errors import SolverError
from faultsim.faults.sequences import SensitizingSequence, in_order
from faultsim.sim.jobs import Floats
from faultsim.testbench.classifier import UNSOLVED, Verdict, classify
from faultsim.testbench.memo import NEAR_BOUNDARY, Effect, Sizes, State
from faultsim.testbench.steps import Steps
from faultsim.testbench.stimulus import Access
from faultsim.testbench.testbench import Testbench


class Point(NamedTuple):
    """The result of one sequence at one size. `whole` says that it took no shortcut.

    A solver failure has an `error` and no observation.
    """

    verdict: Verdict
    observation: Observation | None
    whole: bool
    error: str | None = None


class SequenceTester:
    """Applies sensitizing sequences to one cell of a testbench, and classifies the result."""

    def __init__(self, testbench: Testbench, start: Start, infer: bool = True) -> None:
        self.testbench, self.start, self.infer = testbench, start, infer
        self.steps = Steps(testbench, infer=infer)
        self._rests: dict[tuple[int, ...], State] = {}
        self._states: dict[tuple[int, ...], Floats] = {}
        self._verdicts: dict[tuple[SensitizingSequence, Reading], Verdict] = {}
        self._accesses: dict[SensitizingSequence, tuple[Access, ...]] = {}

    def initial_states(self, sequence: SensitizingSequence) -> Floats:
        """Return every device's state variables before the sequence."""
        if (values := (sequence.initial, *sequence.second)) not in self._states:
            self._states[values] = self.start.states(self.testbench.array.circuit, *values)
        return self._states[values]

    def at_rest(self, sequence: SensitizingSequence) -> State:
        """Return the step function's state before the sequence."""
        if (values := (sequence.initial, *sequence.second)) not in self._rests:
            self._rests[values] = self.steps.at_rest(self.initial_states(sequence))
        return self._rests[values]

    def accesses(self, sequence: SensitizingSequence) -> tuple[Access, ...]:
        """Return the cycles that apply the sequence."""
        if sequence not in self._accesses:
            self._accesses[sequence] = self.testbench.dut.accesses(sequence, self.start.addressing)
        return self._accesses[sequence]

    def transient(
        self, sizes: Sizes, sequence: SensitizingSequence, plain: bool = False, finer: int = 1
    ) -> Point:
        """Simulate a point in full: in batch ngspice if `plain`, or with a `finer` step."""
        accesses = self.accesses(sequence)
        given = sizes, self.initial_states(sequence), accesses
        try:
            waveforms = (
                self.testbench.batch_transient(*given)
                if plain
                else self.testbench.transient(*given, finer)
            )
            observation = self.testbench.observe(
                waveforms, self.testbench.stimulus(accesses).cycles[-1]
            )
        except SolverError as error:
            return Point(UNSOLVED, None, True, error.cause)
        return Point(self.verdict(sequence, observation), observation, True)

    def verdict(self, sequence: SensitizingSequence, observation: Observation) -> Verdict:
        """Return the faults that an observation after the sequence amounts to."""
        key = (sequence, observation.reading)
        if (verdict := self._verdicts.get(key)) is None:
            plain, start, circuit = sequence.struck_at(()), self.start, self.testbench.array.circuit
            held, second = start.held(circuit, *plain.second), self.accesses(plain)[-1].also
            # A cell that variation alone has put outside its level is no victim.
            states, values = list(observation.reading.states), list(held.values())
            for index, state in start.out_of_range:
                if states[index] == state and circuit.cells[index] not in second:
                    states[index] = str(values[index])
            reading = observation.reading._replace(states=tuple(states))
            verdict = classify(plain, reading, held, start.cell, len(start.written), *second)
            self._verdicts[key] = verdict
        return verdict


class SequenceSteps:
    """Takes sequences through the cached step function at one size, sharing their prefixes.

    Only the `continued` sequences have longer ones built on them; by default, any may.
    """

    def __init__(
        self,
        tester: SequenceTester,
        sizes: Sizes,
        continued: Container[SensitizingSequence] | None = None,
    ) -> None:
        self._tester, self._sizes, self._continued = tester, sizes, continued
        self._after: dict[SensitizingSequence, State | None] = {}
        self._effects: dict[SensitizingSequence, Effect] = {}
        self._steps: dict[tuple[State, Access, bool], tuple[Effect, Observation, bool]] = {}
        self.points: dict[SensitizingSequence, Point] = {}

    def point(self, sequence: SensitizingSequence) -> Point:
        """Return the sequence's result, simulating only the steps that are not known."""
        if (point := self.points.get(sequence)) is None:
            carried = self._after.get(sequence)
            point = self.points[sequence] = self._step_through(sequence)
            if carried and carried != self._after[sequence]:
                self._step_again(sequence)
        return point

    def carry(
        self, sequence: SensitizingSequence, below: "SequenceSteps", above: "SequenceSteps"
    ) -> bool:
        """Take the state after `sequence` from the sizes on both sides, if they agree on it."""
        state = below._after.get(sequence)
        if state is None or state != above._after.get(sequence):
            return False
        self._after.setdefault(sequence, state)
        return True

    def is_like(self, other: "SequenceSteps", sequence: SensitizingSequence) -> bool:
        """Return whether each step of a sequence holds from this size up to that of `other`."""
        one, two = self._effects.get(sequence), other._effects.get(sequence)
        return bool(one and two and self._tester.steps.spans(one, two)) and (
            len(sequence.operations) < 2 or self.is_like(other, sequence.prefix(-1))
        )

    def _step_again(self, prefix: SensitizingSequence) -> None:
        """Redo what was built on a carried state that has turned out wrong."""
        length = len(prefix.operations)
        for sequence in in_order(self.points):
            if len(sequence.operations) > length and sequence.prefix(length) == prefix:
                self.points[sequence] = self._step_through(sequence)

    def _step_through(self, sequence: SensitizingSequence) -> Point:
        tester, sizes = self._tester, self._sizes
        if joined := len(sequence.operations) > 1:
            if (prefix := sequence.prefix(-1)) not in self._after:
                self.point(prefix)
            before = self._after[prefix]
        else:
            before = tester.at_rest(sequence)
        self._after[sequence] = None
        self._effects.pop(sequence, None)
        if before is None:
            return tester.transient(sizes, sequence)
        goes_on = self._continued is None or sequence in self._continued
        try:
            effect, seen, is_near = self._step(before, tester.accesses(sequence)[-1], goes_on)
        except SolverError as error:
            if joined:
                return tester.transient(sizes, sequence)
            return Point(UNSOLVED, None, True, error.cause)
        whole = not joined and effect.is_whole and (effect.before, effect.sizes) == (before, sizes)
        point = Point(tester.verdict(sequence, seen), seen, whole)
        trusted = goes_on and tester.testbench.decks.memoryless
        if is_near and not whole:
            point = tester.transient(sizes, sequence)
            # If a shortcut did tip it, longer sequences must not build on this step either.
            trusted &= bool(point.observation and point.observation.reading == seen.reading)
        else:
            self._effects[sequence] = effect
        if trusted:
            self._after[sequence] = effect.after(before)
        return point

    def _step(
        self, state: State, access: Access, goes_on: bool
    ) -> tuple[Effect, Observation, bool]:
        """Return a step's effect and observation, and whether that is near a boundary."""
        if (step := self._steps.get(key := (state, access, goes_on))) is None:
            effect, seen = self._tester.steps.observed(state, access, self._sizes, goes_on)
            step = self._steps[key] = effect, seen, seen.clearance < NEAR_BOUNDARY
        return step
