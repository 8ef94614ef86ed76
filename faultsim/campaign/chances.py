"""The points of a sweep whose verdict is left to chance, and the dictionary's weights from them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import accumulate, pairwise

import numpy as np

from faultsim.arrays.array import Addressing, Start
from faultsim.arrays.defects import no_defect
from faultsim.base.errors import SolverError
from faultsim.base.units import rounded
from faultsim.campaign.plan import Sweep
from faultsim.campaign.results import Outcomes, Span, Uncertain, Weights
from faultsim.campaign.search import coarse_indices, stretches
from faultsim.faults.dictionary import FAULT
from faultsim.faults.sequences import SensitizingSequence
from faultsim.testbench.chances import CERTAIN, LEAST, RESOLVED, ChanceSteps, verdict_chances
from faultsim.testbench.classifier import UNSOLVED, Verdict, describe
from faultsim.testbench.excerpts import SAME_VOLTS
from faultsim.testbench.points import SequenceTester
from faultsim.testbench.testbench import Testbench

DIGITS = 2  # Of a chance, or near 1 of its complement. Sizes that agree in these share a row.
# Another cell's value makes a two-cell fault only if it changes the odds by over this factor.
SAME_ODDS = 2
WIRE, INSULATOR = 100, 1e7  # Ohms.


def outcomes_of(chances: Mapping[Verdict, float], least: float = LEAST) -> Outcomes:
    """Return the verdicts that are not fault-free, in a fixed order, with rounded chances."""

    def shown(chance: float) -> float:
        if chance <= 0.9:
            return rounded(chance, DIGITS)
        return 1.0 if 1 - chance < CERTAIN else round(1 - rounded(1 - chance, DIGITS), 9)

    ordered = sorted(chances, key=lambda each: (not _is_faulty(each), describe(each)))
    return tuple(
        (each, shown(chances[each])) for each in ordered if each and chances[each] >= least
    )


def fault_rate(chances: Mapping[Verdict, float]) -> float:
    """Return the chance of any fault."""
    return rounded(sum(chances[each] for each in chances if _is_faulty(each)), DIGITS)


def defect_free_rates(
    good: Testbench, start: Start, sequences: Iterable[SensitizingSequence], plain: bool = False
) -> Iterator[tuple[str, list[float] | None]]:
    """Yield each sequence's chance of a fault with no defect, as a rate and its interval.

    With `plain`, nothing is taken from cached steps.
    """
    tester = SequenceTester(good, start)
    steps = ChanceSteps(good, start.written, None if plain else tester.steps)
    for sequence in sequences:
        try:
            yield (
                str(sequence),
                [fault_rate(verdict_chances(tester, steps, (), sequence, None))] * 3,
            )
        except SolverError:
            yield str(sequence), None


class ChanceSearch:
    """Finds the sizes at which one addressing's verdicts are left to chance.

    `errors` gains the cause for each size's index and sequence that cannot be simulated.
    """

    def __init__(self, tester: SequenceTester, sweep: Sweep) -> None:
        self._tester, self._sweep = tester, sweep
        self._steps = ChanceSteps(tester.testbench, tester.start.written, tester.steps)
        self.errors: dict[tuple[int, SensitizingSequence], str] = {}

    def along(self, sequence: SensitizingSequence, edges: Iterable[int]) -> Iterator[Uncertain]:
        """Yield a sequence's uncertain sizes. The simulated verdict changes before each edge."""
        count, tester = len(self._sweep.sizes), self._tester
        at = cache(lambda index: self._outcomes(index, sequence))
        found: dict[int, Outcomes | None] = {}

        def fill(low: int, high: int) -> None:
            if high - low < 2 or (at(low) == at(high) != ((UNSOLVED, 1),)):
                found.update(dict.fromkeys(range(low, high), at(low)) | {high: at(high)})
            else:
                fill(low, (low + high) // 2)
                fill((low + high) // 2, high)

        anchors = {*coarse_indices(self._sweep.positions)}
        anchors |= {edge - side for edge in edges for side in (0, 1)}
        if not tester.infer:
            anchors |= {*range(count)}
        elif self._is_unaffected(sequence):
            return
        for low, high in pairwise((0, *sorted(anchors))):
            fill(low, high)
        sample = tester.testbench.dut.sample
        where = sample.number if sample else None, tester.start.addressing, sequence
        for outcomes, first, last in stretches(found):
            if outcomes is not None:
                yield Uncertain(*where, first, last, outcomes)

    def _outcomes(self, index: int, sequence: SensitizingSequence) -> Outcomes | None:
        try:
            return outcomes_at(self._tester, self._steps, self._sweep, index, sequence)
        except SolverError as error:
            self.errors[index, sequence] = error.cause
            return ((UNSOLVED, 1),)

    def _is_unaffected(self, sequence: SensitizingSequence) -> bool:
        """Return whether the defect has no bearing on any device's voltage in a sequence.

        A resistor has none if it may as well be a wire as an insulator. A defective device has none
        if it is idle while another cell is operated on.
        """
        tester, sizes, ends = self._tester, self._sweep.sizes, []
        defect, defective = self._sweep.defect, tester.testbench.dut.defective
        if defect.is_resistor and not (sizes[0] <= WIRE and sizes[-1] >= INSULATOR):
            return False
        if not defect.is_resistor and (not defective or defect.cell == tester.start.cell):
            return False
        for size in (sizes[0], sizes[-1]):
            state, volts = tester.at_rest(sequence), []
            for access in tester.accesses(sequence):
                try:
                    effect = tester.steps.effect(state, access, (size,))
                except SolverError:
                    return False
                if any(effect.peaks[row] for row in defective):
                    return False
                state = effect.after(state)
                volts.append(np.append(effect.volts, effect.seen.mean_voltages))
            ends.append(np.concatenate(volts))
        return bool(abs(ends[0] - ends[1]).max() <= SAME_VOLTS)


def outcomes_at(
    tester: SequenceTester,
    steps: ChanceSteps,
    sweep: Sweep,
    index: int,
    sequence: SensitizingSequence,
    strictness: float = 1,
) -> Outcomes | None:
    """Return a point's outcomes, or None if it has only the simulated one. Raises SolverError."""
    is_good, sizes = sweep.defect == no_defect(sweep.defect.cell), (sweep.sizes[index],)
    chances = verdict_chances(tester, steps, sizes, sequence, None if is_good else strictness)
    outcomes = outcomes_of(chances, RESOLVED if is_good else LEAST * strictness)
    return None if outcomes == outcomes_of({[*chances][-1]: 1}) else outcomes


def weigh_with_chances(
    sweep: Sweep, spans: Iterable[Span], chances: Iterable[Uncertain]
) -> Weights:
    """Return the weight of each dictionary finding. `chances` take the place of their `spans`.

    One draw from 0 to 1 decides the verdicts of all addressings, so that each stretch of it is a
    memory with certain faults, whose addressings are compared as usual.
    """
    cases: dict[tuple[int | None, int], list[Uncertain]] = defaultdict(list)
    for each in chances:
        for index in range(each.first, each.last + 1):
            cases[each.sample, index].append(each)
    if not cases:
        return sweep.weigh(spans)
    certain: list[Span] = []
    fixed: dict[tuple[int | None, int], list[Span]] = defaultdict(list)
    for span in spans:
        indices = range(span.first, span.last + 1)
        for is_open, first, last in stretches({at: (span.sample, at) in cases for at in indices}):
            if not is_open:
                certain.append(span._replace(first=first, last=last))
            for at in range(first, last + 1) if is_open else ():
                fixed[span.sample, at].append(span._replace(first=at, last=at))
    weights = sweep.weigh(certain)
    for (sample, index), own in cases.items():
        outcomes = _levelled({(each.addressing, each.sequence): each.outcomes for each in own})
        kept = [s for s in fixed[sample, index] if (s.addressing, s.sequence) not in outcomes]
        ends = {key: [*accumulate(p for _, p in each)] for key, each in outcomes.items()}
        cuts = sorted({0, 1, *(min(end, 1) for each in ends.values() for end in each)})
        for low, high in pairwise(cuts):
            drawn = [
                Span(sample, key[1], index, index, finding, key[0])
                for key, each in outcomes.items()
                for finding in next(
                    (v for (v, _), end in zip(each, ends[key], strict=True) if end > low), ()
                )
            ]
            for sequence, findings in sweep.weigh((*kept, *drawn)).items():
                for finding, weight in findings.items():
                    weights[sequence][finding] += (high - low) * weight
    return weights


_ByPoint = dict[tuple[Addressing, SensitizingSequence], Outcomes]


def _levelled(outcomes: _ByPoint) -> _ByPoint:
    """Give an addressing with a flipped cell the outcomes of the plain one, if they are near."""
    return {
        (addressing, sequence): plain if are_near(own, plain, SAME_ODDS) else own
        for (addressing, sequence), own in outcomes.items()
        for plain in [outcomes.get((addressing._replace(flipped=None), sequence), own)]
    }


def are_near(one: Outcomes, two: Outcomes, factor: float) -> bool:
    """Return whether both have the same verdicts, with odds that differ by under `factor`."""

    def odds(outcomes: Outcomes) -> Sequence[float]:
        return [chance / max(1 - chance, CERTAIN) for _, chance in outcomes]

    return [each[0] for each in one] == [each[0] for each in two] and all(
        a < factor * b and b < factor * a for a, b in zip(odds(one), odds(two), strict=True)
    )


def _is_faulty(verdict: Verdict) -> bool:
    return any(finding.outcome == FAULT and not finding.is_symptom for finding in verdict)
