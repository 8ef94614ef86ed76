"""Simulating the trials of one task, and gathering what they find."""

import math
import random
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product

from faultsim.bench.classifier import UNSOLVED, Verdict, describe
from faultsim.bench.lumping.widening import widenings
from faultsim.bench.points import Point, Prober
from faultsim.bench.rig import View
from faultsim.campaign.odds import Span, changes_in, spans_of, with_strikes
from faultsim.campaign.plan import Sweep
from faultsim.campaign.results import Failure, Measurement, Mismatch
from faultsim.campaign.reuse import Key, Known
from faultsim.campaign.samples import WalkedSamples
from faultsim.campaign.search import search
from faultsim.errors import SolverError
from faultsim.memory.sequences import SensitizingSequence

SPOT_CHECKS = 4

_At = tuple[int, SensitizingSequence]  # A point, with its size as an index.


class Gathering:
    """A trial is one sample, or the nominal array. What is `known` is not simulated again."""

    def __init__(
        self,
        task: str,
        sweep: Sweep,
        listed: Sequence[SensitizingSequence],
        simulated: Sequence[SensitizingSequence],
        exhaustive: bool,
        known: Mapping[Key, Known],
    ) -> None:
        self._task, self._exhaustive, self._known = task, exhaustive, known
        self._sizes, self._positions = sweep.sizes, sweep.positions
        self._listed = with_strikes(listed, sweep.strike)
        self._names = {each: str(each) for each in with_strikes(simulated, sweep.strike)}
        cells = sweep.cells
        self._wanted = {view: cells.sequences_at(view, list(self._names)) for view in cells.views}
        self.spans: list[Span] = []
        self.measurements: list[Measurement] = []
        self.failures: list[Failure] = []
        self.mismatches: list[Mismatch] = []
        self.spot_checked = self.retries = self._wide_retries = 0

    def simulate(self, prober: Prober) -> None:
        sample = prober.bench.specimen.sample
        self._prober, self._sample = prober, sample.number if sample else None
        self._view = prober.start.view
        wanted = self._wanted[self._view]
        known = self._known_of(self._sample, self._view)
        new = [each for each in wanted if each not in known]
        self._whole: set[_At] = set()
        self._widened: dict[_At, Prober] = {}
        self._verdicts: dict[SensitizingSequence, list[Verdict]] = {each: [] for each in new}
        if self._exhaustive:
            self._sweep()
            self._widen()
        elif new:
            self._search(new, known)
            self._widen()
            if self._sample is None or not self.spot_checked:
                self._spot_check()
        self._wide_retries += sum(each.bench.retries for each in {*self._widened.values()})
        self.retries = prober.bench.retries + self._wide_retries
        for sequence in wanted:
            if sequence in self._verdicts:
                self.spans += spans_of(self._sample, sequence, self._verdicts[sequence], self._view)
            else:
                self._take(known[sequence])

    def recall(self, sample: int) -> bool:
        """Take a whole sample from what is known, if it is all there."""
        known = {view: self._known_of(sample, view) for view in self._wanted}
        if any(len(known[view]) < len(wanted) for view, wanted in self._wanted.items()):
            return False
        for sequences in known.values():
            for each in sequences.values():
                self._take(each)
        return True

    def covered(self) -> list[tuple[View, list[str]]]:
        return [(view, [self._names[s] for s in wanted]) for view, wanted in self._wanted.items()]

    def fail(self, sample: int, cause: str) -> None:
        """Every point of this sample is unsolved."""
        sizes = self._sizes
        for view, sequences in self._wanted.items():
            for sequence in sequences:
                self.spans += spans_of(sample, sequence, [UNSOLVED] * len(sizes), view)
                self.failures += [
                    Failure(size, str(sequence), cause, sample, view) for size in sizes
                ]

    def _known_of(self, sample: int | None, view: View) -> dict[SensitizingSequence, Known]:
        keys = ((each, (sample, view, self._names[each])) for each in self._wanted[view])
        return {each: self._known[key] for each, key in keys if key in self._known}

    def _take(self, known: Known) -> None:
        self.spans += known.spans
        self.measurements += known.measurements

    def _sweep(self) -> None:
        for size in self._sizes:
            for sequence, verdicts in self._verdicts.items():
                point = self._prober.whole((size,), sequence)
                verdicts.append(point.verdict)
                self._record(self._prober, size, sequence, point)

    def _search(
        self, new: Sequence[SensitizingSequence], known: Mapping[SensitizingSequence, Known]
    ) -> None:
        """A stored verdict is no state to go on from, so the prefixes of `new` are searched too."""
        for sequences in (self._with_prefixes(new), self._wanted[self._view]):
            samples = self._searched(self._prober, sequences, slice(None))
            self._verdicts = samples.verdicts()
            # If a prefix comes out otherwise than it is stored, nothing stored is trusted.
            if all(
                [*spans_of(self._sample, each, self._verdicts[each], self._view)]
                == known[each].spans
                for each in sequences
                if each in known
            ):
                break
        for index, sequence, point in samples:
            self._record(self._prober, self._sizes[index], sequence, point)
            if point.whole:
                self._whole.add((index, sequence))

    def _with_prefixes(self, chosen: Iterable[SensitizingSequence]) -> list[SensitizingSequence]:
        needed = {*chosen}
        needed |= {each.prefix(n) for each in needed for n in range(1, len(each.operations))}
        return [each for each in self._wanted[self._view] if each in needed]

    def _searched(
        self, prober: Prober, sequences: Sequence[SensitizingSequence], window: slice
    ) -> WalkedSamples:
        rig, samples = prober.bench.rig, WalkedSamples(prober, self._sizes[window])
        swing = rig.circuit.manifest.swing
        search(self._positions[window], tuple(sequences), samples, swing, rig.scale.current_unit)
        return samples

    def _widen(self) -> None:
        """In a lumped array, take the points that have victims from meshes with their lines."""
        verdicts = self._verdicts
        points = product(range(len(self._sizes)), verdicts)
        try:
            for prober, own in widenings(self._prober, points, lambda at: verdicts[at[1]][at[0]]):
                self._widened |= dict.fromkeys(own, prober)
                self._whole.difference_update(own)
                self._again(prober, dict.fromkeys(own))
        except SolverError as error:
            for index, sequence in product(range(len(self._sizes)), verdicts):
                if any(finding.victim for finding in verdicts[sequence][index]):
                    verdicts[sequence][index] = UNSOLVED
                    self._whole.add((index, sequence))
                    failure = Point(UNSOLVED, None, True, error.cause)
                    self._record(self._prober, self._sizes[index], sequence, failure)

    def _again(self, prober: Prober, points: Collection[_At]) -> None:
        if self._exhaustive:
            found = {at: prober.whole((self._sizes[at[0]],), at[1]) for at in points}
        else:
            first, last = min(at[0] for at in points), max(at[0] for at in points)
            sequences = self._with_prefixes(at[1] for at in points)
            samples = self._searched(prober, sequences, slice(first, last + 1))
            found = {(first + index, sequence): point for index, sequence, point in samples}
            inferred = samples.verdicts()
        for index, sequence in points:
            if point := found.get((index, sequence)):
                self._record(prober, self._sizes[index], sequence, point)
                if point.whole:
                    self._whole.add((index, sequence))
            verdict = point.verdict if point else inferred[sequence][index - first]
            self._verdicts[sequence][index] = verdict

    def _spot_check(self) -> None:
        """Simulate in one piece some points that took a shortcut: half at range edges."""
        count = len(self._sizes)
        sequences = [sequence for sequence in self._listed if sequence in self._verdicts]
        edges = [
            (index, sequence)
            for sequence in sequences
            for index in changes_in(self._verdicts[sequence])
        ]
        edges += [(index - 1, sequence) for index, sequence in edges]
        draw = random.Random(self._task)
        draw.shuffle(edges)
        # Enough that some remain even if all the points simulated in one piece are drawn.
        enough = min(count * len(sequences), len(self._whole) + SPOT_CHECKS)
        numbers = draw.sample(range(count * len(sequences)), enough)
        others = [(number % count, sequences[number // count]) for number in numbers]
        edges = [point for point in dict.fromkeys(edges) if point not in self._whole]
        others = [point for point in others if point not in self._whole]
        sample = list(dict.fromkeys([*edges[: SPOT_CHECKS // 2], *others]))[:SPOT_CHECKS]
        for index, sequence in sample:
            size, recorded = self._sizes[index], self._verdicts[sequence][index]
            prober = self._widened.get((index, sequence), self._prober)
            point = prober.whole((size,), sequence)
            self._record(prober, size, sequence, point)
            self.spot_checked += 1
            if point.verdict == UNSOLVED:
                self._verdicts[sequence][index] = UNSOLVED
            elif point.verdict != recorded:
                self.mismatches.append(
                    Mismatch(
                        size,
                        str(sequence),
                        describe(recorded),
                        describe(point.verdict),
                        self._sample,
                        self._view,
                    )
                )

    def _record(
        self, prober: Prober, size: float, sequence: SensitizingSequence, point: Point
    ) -> None:
        name, seen = self._names[sequence], point.observation
        if seen is None:
            self.failures.append(Failure(size, name, str(point.error), self._sample, self._view))
            self.measurements.append(
                Measurement(size, name, True, None, None, self._sample, self._view)
            )
        else:
            addressed = prober.bench.rig.circuit.index_of(prober.start.cell)
            resistance = round(math.exp(seen.log_resistances[addressed]), 3)
            self.measurements.append(
                Measurement(
                    size, name, point.whole, resistance, seen.current, self._sample, self._view
                )
            )
