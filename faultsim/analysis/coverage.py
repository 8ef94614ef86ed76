"""Which instances of a fault space a March test detects."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from faultsim.analysis.automaton import FAILED, Automaton, automaton_of
from faultsim.analysis.chances import Chances
from faultsim.analysis.instances import FaultSpace, Instance
from faultsim.analysis.placements import (
    History,
    Loop,
    Passage,
    Placements,
    Trace,
    operations_in,
    sample_shape,
)
from faultsim.analysis.rules import check_operation
from faultsim.analysis.walks import Outcome
from faultsim.errors import InputError
from faultsim.memory.march.addressing import Shape
from faultsim.memory.march.elements import MarchTest
from faultsim.memory.march.soundness import check_test


class Position(NamedTuple):
    """An element and one of its operations, both from 0, with repetitions unrolled."""

    element: int
    position: int


class Verdict(NamedTuple):
    """`operation` is the one by which every case has failed, if detection is guaranteed.

    `probability` is that of detecting an intermittent instance in the worst case.
    """

    instance: Instance
    detection: Outcome
    operation: Position | None = None
    probability: float | None = None


class Tally(NamedTuple):
    guaranteed: int
    possible: int
    missed: int

    @property
    def total(self) -> int:
        return self.guaranteed + self.possible + self.missed


@dataclass(frozen=True, slots=True)
class SpaceCoverage:
    test: MarchTest
    space: FaultSpace
    verdicts: tuple[Verdict, ...]

    @property
    def totals(self) -> Tally:
        return _tally(self.verdicts)

    @property
    def detected(self) -> int:
        return self.totals.guaranteed

    @property
    def total(self) -> int:
        return len(self.verdicts)

    @property
    def escapes(self) -> tuple[Verdict, ...]:
        """Those whose detection is not guaranteed."""
        return tuple(each for each in self.verdicts if each.detection is not Outcome.GUARANTEED)

    @property
    def by_family(self) -> dict[str, Tally]:
        families: dict[str, list[Verdict]] = {}
        for verdict in self.verdicts:
            families.setdefault(verdict.instance.family, []).append(verdict)
        return {family: _tally(verdicts) for family, verdicts in families.items()}


def _tally(verdicts: Iterable[Verdict]) -> Tally:
    found = [verdict.detection for verdict in verdicts]
    return Tally(*(found.count(Outcome(name)) for name in Tally._fields))


def space_coverage(test: MarchTest, space: FaultSpace, shape: Shape | None = None) -> SpaceCoverage:
    """`shape` is that of a small array to place the faults in, in place of the usual sample."""
    for index, element in enumerate(test.elements):
        for operation in operations_in(element.items):
            try:
                check_operation(operation, space.levels)
            except InputError as error:
                where = f"{test.name or 'this test'} does not apply to {space.name}"
                cause = f"{where}, at {test.label(index)}: {error.cause}"
                raise InputError(cause, error.mend) from None
    check_test(test, shape or sample_shape(test), space.levels)
    return SpaceCoverage(test, space, tuple(verdicts_of(test, space, shape)))


def verdicts_of(
    test: MarchTest, space: FaultSpace, shape: Shape | None = None
) -> Iterable[Verdict]:
    """One at a time, for a test that is known to be sound and to apply."""
    placements = Placements(test, space.levels, shape)
    for instance in space.instances:
        automaton, histories = automaton_of(instance, space), placements.histories(instance)
        if instance.is_intermittent:
            chances = Chances(automaton, instance.probability)
            worst = min(map(chances.worst, histories))
            detection = Outcome.POSSIBLE if chances.may_fail else Outcome.MISSED
            yield Verdict(instance, detection, probability=worst)
            continue
        walk = _Walk(automaton)
        found = []
        for history in histories:
            if last := walk.last_failure(history):
                found.append(last)
            elif walk.may_fail:
                break
        if len(found) == len(histories):
            yield Verdict(instance, Outcome.GUARANTEED, max(found))
        else:
            yield Verdict(instance, Outcome.POSSIBLE if walk.may_fail else Outcome.MISSED)


class _Walk:
    """`may_fail` is set once any read can be wrong."""

    def __init__(self, automaton: Automaton) -> None:
        self._automaton = automaton
        self._passed: dict[tuple[Passage, frozenset[int]], tuple[frozenset[int], int]] = {}
        self.may_fail = False

    def last_failure(self, history: History) -> Position | None:
        """Where the last of the initial states and directions fails; None if one never does."""
        states = self._automaton.starts
        for index, passage in enumerate(history):
            if (key := (passage, states)) not in self._passed:
                ends = [self._trace(trace, state) for trace in passage.traces for state in states]
                escaped = frozenset([state for state, _ in ends if state != FAILED])
                self._passed[key] = escaped, 0 if escaped else max(ends)[1]
            states, latest = self._passed[key]
            if not states:
                return Position(index, latest)
        return None

    def _trace(self, trace: Trace, state: int) -> tuple[int, int]:
        """The state afterwards, and the position at which it became FAILED, if it did."""
        known, step = self._automaton.known, self._automaton.step
        for position, item in trace:
            if isinstance(item, Loop):
                state, within = self._loop(item, state)
                if state == FAILED:
                    return state, position + within
                continue
            state, doubtful = known[state].get(item) or step(state, item)
            if doubtful:
                self.may_fail = True
                if state == FAILED:
                    return state, position
        return state, 0

    def _loop(self, loop: Loop, state: int) -> tuple[int, int]:
        met: dict[int, int] = {}
        for done in range(loop.times):
            if state in met:
                cycle = list(met)[met[state] :]
                return cycle[(loop.times - done) % len(cycle)], 0
            met[state] = done
            state, position = self._trace(loop.body, state)
            if state == FAILED:
                return state, done * loop.size + position
        return state, 0
