"""A task's verdicts at every size: searched, reused, and checked by full transients."""

import math
import os
import random
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

from faultsim.arrays.array import Addressing
from faultsim.base.errors import SolverError
from faultsim.campaign.plan import Sweep
from faultsim.campaign.results import (
    Measurement,
    Mismatch,
    SolverFailure,
    Span,
    changes_in,
    decode,
    decode_covered,
    decode_measurements,
    decode_spans,
    spans_of,
)
from faultsim.campaign.search import SteppedPoints, search
from faultsim.campaign.store import FAMILY_DIGITS, read_result, task_path
from faultsim.faults.dictionary import SOLVER_FAILURE
from faultsim.faults.sequences import SensitizingSequence
from faultsim.testbench.classifier import UNSOLVED, Verdict, describe
from faultsim.testbench.points import Point, SequenceTester
from faultsim.testbench.widening import widenings

SPOT_CHECKS = 4

Key = tuple[int | None, Addressing | None, str]  # A sample, an addressing and a sequence.


class Known(NamedTuple):
    """One sequence's verdicts at every size, and the points that they rest on."""

    spans: list[Span]
    measurements: list[Measurement]


def known_in(files: Iterable[bytes]) -> dict[Key, Known]:
    """Return the verdicts of each sequence in these task files that has no solver failure."""
    known: dict[Key, Known] = {}
    for data in files:
        found = {key: Known([], []) for key in decode_covered(data)}
        unsolved: set[Key] = {(f.sample, f.addressing, f.sequence) for f in decode(data).failures}
        for span in decode_spans(data):
            found[key := (span.sample, span.addressing, str(span.sequence))].spans.append(span)
            if span.finding.outcome == SOLVER_FAILURE:
                unsolved.add(key)
        for point in decode_measurements(data):
            if each := found.get((point.sample, point.addressing, point.sequence)):
                each.measurements.append(point)
        known = {key: each for key, each in found.items() if key not in unsolved} | known
    return known


class Relatives:
    """Finds stored tasks of the same defect under other sequences.

    It is fast if it is asked in about the order of the ids.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._listing = lru_cache(4)(self._list)
        self._members = lru_cache(4)(self._read)

    def files(self, task: str, samples: range) -> tuple[bytes, ...]:
        """Return the files that hold any of these samples, and passed their spot check."""
        return tuple(
            task_path(self._folder, relative).read_bytes()
            for relative, held in self._members(task[:FAMILY_DIGITS])
            if held.start < samples.stop and samples.start < held.stop
        )

    def _read(self, family: str) -> Sequence[tuple[str, range]]:
        names = self._listing(task_path(self._folder, family).parent).get(family, ())
        return [
            (result.task, range(result.first_sample, result.first_sample + result.samples))
            for result in filter(None, (read_result(self._folder, name) for name in names))
            if result.first_sample is not None and not result.mismatches
        ]

    @staticmethod
    def _list(shelf: Path) -> dict[str, list[str]]:
        families = defaultdict(list)
        with suppress(FileNotFoundError), os.scandir(shelf) as entries:
            for name in sorted(entry.name for entry in entries):
                families[name[:FAMILY_DIGITS]].append(name.partition(".")[0])
        return families


At = tuple[int, SensitizingSequence]  # A point, with its size as an index.


class SizeVerdicts:
    """The verdicts of one addressing at every size, for the nominal array or one sample.

    The sequences that are `known` are not simulated again. `verdicts` has the others of `wanted`,
    and `points` the simulated results that those verdicts rest on.
    """

    def __init__(
        self,
        tester: SequenceTester,
        sweep: Sweep,
        wanted: Sequence[SensitizingSequence],
        exhaustive: bool,
        known: Mapping[SensitizingSequence, Known],
    ) -> None:
        self.tester, self.known = tester, known
        self._sizes, self._positions = sweep.sizes, sweep.positions
        self._wanted, self._exhaustive = wanted, exhaustive
        sample = tester.testbench.dut.sample
        self.sample, self.addressing = sample.number if sample else None, tester.start.addressing
        self._swept: dict[At, Point] = {}
        self.simulate()

    def simulate(self, stale: Collection[int] = ()) -> None:
        """Find the verdicts, or find them again once the sizes at `stale` have a new step."""
        new = [each for each in self._wanted if each not in self.known]
        self.verdicts: dict[SensitizingSequence, list[Verdict]] = {}
        self.points: dict[At, Point] = {}
        self._widened: dict[At, SequenceTester] = {}
        if self._exhaustive:
            self._sweep(new, stale)
        elif new:
            self._search(new)
        if self.tester.testbench.array.circuit.mesh:
            self._widen()

    def edges(self) -> Iterator[At]:
        """Yield the points on both sides of each change of verdict."""
        for sequence, along in self.verdicts.items():
            for index in changes_in(along):
                yield from ((index - 1, sequence), (index, sequence))

    def transient(self, at: At, finer: int = 1) -> Point:
        """Simulate one point as a full transient, on the mesh that its verdict is from."""
        tester = self._widened.get(at, self.tester)
        return tester.transient((self._sizes[at[0]],), at[1], finer=finer)

    def note(self, at: At, point: Point) -> None:
        """Keep a point that a check has simulated. If that failed, its verdict is not known."""
        self.points[at] = point
        if point.verdict == UNSOLVED:
            self.verdicts[at[1]][at[0]] = UNSOLVED

    def spans(self) -> Iterator[Span]:
        for sequence in self._wanted:
            if sequence in self.verdicts:
                yield from spans_of(self.sample, sequence, self.verdicts[sequence], self.addressing)
            else:
                yield from self.known[sequence].spans

    def measurements(self) -> Iterator[Measurement]:
        names, cell = {each: str(each) for each in self.verdicts}, self.addressing.addressed
        for at, point in self.points.items():
            ohms = current = None
            if seen := point.observation:
                row = self._widened.get(at, self.tester).testbench.array.circuit.index_of(cell)
                ohms, current = round(math.exp(seen.log_resistances[row]), 3), seen.current
            size, name = self._sizes[at[0]], names[at[1]]
            yield Measurement(size, name, point.whole, ohms, current, self.sample, self.addressing)
        for sequence in self._wanted:
            if sequence not in self.verdicts:
                yield from self.known[sequence].measurements

    def failures(self) -> Iterator[SolverFailure]:
        for (index, sequence), point in self.points.items():
            if point.observation is None:
                message = str(point.error)
                yield SolverFailure(
                    self._sizes[index], str(sequence), message, self.sample, self.addressing
                )

    def _sweep(self, sequences: Sequence[SensitizingSequence], stale: Collection[int]) -> None:
        for at in product(range(len(self._sizes)), sequences):
            if at not in self._swept or at[0] in stale:
                self._swept[at] = self.transient(at)
            self.verdicts.setdefault(at[1], []).append(self._swept[at].verdict)
        self.points = dict(self._swept)

    def _search(self, new: Sequence[SensitizingSequence]) -> None:
        """Search the sizes for new sequences, and for their prefixes, whose states they need."""
        for sequences in (self._with_prefixes(new), self._wanted):
            samples = self._searched(self.tester, sequences, slice(None))
            self.verdicts = samples.verdicts()
            # If a prefix comes out otherwise than it is stored, nothing stored is trusted.
            if all(
                [*spans_of(self.sample, each, self.verdicts[each], self.addressing)]
                == self.known[each].spans
                for each in sequences
                if each in self.known
            ):
                break
        self.points = {(index, sequence): point for index, sequence, point in samples}

    def _with_prefixes(self, chosen: Iterable[SensitizingSequence]) -> list[SensitizingSequence]:
        needed = {*chosen}
        needed |= {each.prefix(n) for each in needed for n in range(1, len(each.operations))}
        return [each for each in self._wanted if each in needed]

    def _searched(
        self, tester: SequenceTester, sequences: Sequence[SensitizingSequence], window: slice
    ) -> SteppedPoints:
        array, samples = (
            tester.testbench.array,
            SteppedPoints(tester, self._sizes[window], sequences),
        )
        swing = array.circuit.manifest.swing
        search(self._positions[window], tuple(sequences), samples, swing, array.scale.current_unit)
        return samples

    def _widen(self) -> None:
        """In a lumped array, take the points that have victims from meshes with their lines."""
        verdicts = self.verdicts
        points = list(product(range(len(self._sizes)), verdicts))
        try:
            for tester, own in widenings(self.tester, points, lambda at: verdicts[at[1]][at[0]]):
                self._widened |= dict.fromkeys(own, tester)
                self._again(tester, dict.fromkeys(own))
        except SolverError as error:
            for index, sequence in points:
                if any(finding.victim for finding in verdicts[sequence][index]):
                    verdicts[sequence][index] = UNSOLVED
                    self.points[index, sequence] = Point(UNSOLVED, None, True, error.cause)

    def _again(self, tester: SequenceTester, points: Collection[At]) -> None:
        if self._exhaustive:
            found = {at: self.transient(at) for at in points}
        else:
            first, last = min(at[0] for at in points), max(at[0] for at in points)
            sequences = self._with_prefixes(at[1] for at in points)
            samples = self._searched(tester, sequences, slice(first, last + 1))
            found = {(first + index, sequence): point for index, sequence, point in samples}
            inferred = samples.verdicts()
        for index, sequence in points:
            self.points.pop((index, sequence), None)
            if point := found.get((index, sequence)):
                self.points[index, sequence] = point
            verdict = point.verdict if point else inferred[sequence][index - first]
            self.verdicts[sequence][index] = verdict


def spot_check(
    seed: str,
    sizes: Sequence[float],
    found: Sequence[SizeVerdicts],
    listed: Container[SensitizingSequence],
    disputed: Sequence[Mismatch],
) -> Iterator[Mismatch | None]:
    """Simulate in full some points that took a shortcut, half of them at edges.

    The points that were `disputed` before are taken too. Yield a mismatch, or None, for each.
    """

    def is_shortcut(each: SizeVerdicts, at: At) -> bool:
        return at[1] in listed and not (at in each.points and each.points[at].whole)

    draw = random.Random(seed)
    edges = [(each, at) for each in found for at in each.edges() if is_shortcut(each, at)]
    chosen = dict.fromkeys(draw.sample(edges, min(len(edges), SPOT_CHECKS // 2)))
    curves = [(each, sequence) for each in found for sequence in each.verdicts]
    total = len(curves) * len(sizes)
    # Enough that some remain even if all the points simulated in one piece are drawn.
    enough = min(total, sum(len(each.points) for each in found) + SPOT_CHECKS)
    for number in draw.sample(range(total), enough):
        if len(chosen) == SPOT_CHECKS:
            break
        each, sequence = curves[number // len(sizes)]
        if is_shortcut(each, at := (number % len(sizes), sequence)):
            chosen[each, at] = None
    for old, (each, sequence) in product(disputed, curves):
        if (old.addressing, old.sequence) == (each.addressing, str(sequence)):
            chosen[each, (sizes.index(old.size), sequence)] = None
    for each, (index, sequence) in chosen:
        recorded, point = each.verdicts[sequence][index], each.transient((index, sequence))
        each.note((index, sequence), point)
        said = describe(recorded), describe(point.verdict)
        agrees = point.verdict in (recorded, UNSOLVED)
        yield (
            None
            if agrees
            else Mismatch(sizes[index], str(sequence), *said, each.sample, each.addressing)
        )
