"""Screening the candidates of a large die by the logs of its further tests.

Few candidates can be simulated in their own cell of such a die. So each likely range is simulated
under a further test in the middle of a small array, and that signature is moved to every cell.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from heapq import nlargest
from itertools import groupby, pairwise

from faultsim.base.errors import InputError
from faultsim.diagnosis.candidates import INNER, Hypotheses, Hypothesis, Screen
from faultsim.diagnosis.confirmation import SMALL
from faultsim.diagnosis.dictionary import WIDE, DiagnosisDictionary, SignatureRange
from faultsim.diagnosis.entries import SignatureEntry
from faultsim.diagnosis.evidence import LogFit, PatternMaker, Region, bands_around
from faultsim.diagnosis.fail_log import Array
from faultsim.diagnosis.rescreening import ALMOST, is_clear, roomy_footprint, roomy_shape
from faultsim.diagnosis.tested_array import SignatureAt, TestedArray
from faultsim.faults.march import MarchTest
from faultsim.faults.states import Cell
from faultsim.march.defects import DefectSweep

MAX_RANGES = 24  # For each finding.
LIKELY = 0.003  # The share of the candidates' weight from which a range is simulated.
MAX_SIZES = 6  # Of each range.


class FurtherScreening:
    """Adds to the fit of hypotheses that of their moved signatures under the further tests."""

    def __init__(self, dictionary: DiagnosisDictionary, run: TestedArray, screen: Screen) -> None:
        self._dictionary, self._run, self._cells = dictionary, run, screen.cells
        self._helps = screen.cells.shape.area > SMALL and not screen.alternates
        self._done: set[int] = set()

    def __call__(self, explanations: Sequence[Hypotheses]) -> None:
        new = [each for each in explanations if self._helps and id(each) not in self._done]
        self._done |= {*map(id, new)}
        # Without a template, or if the small array fails a test, the hypotheses stay untried.
        with suppress(InputError):
            for explanation in new:
                for number in range(1, len(self._cells.observations)):
                    self._screen(explanation, number)

    def _screen(self, explanation: Hypotheses, number: int) -> None:
        array = self._run.resized(roomy_shape(self._cells.shape))
        middle = Cell(*(side // 2 for side in array.shape))
        test = self._cells.observations[number].test
        placed = [
            (entry, sweep)
            for entry in self._likely(explanation)
            if (sweep := entry.sweep and array.moved(entry.sweep, middle))
        ]
        asked = [(sweep, _Along(test, *entry.span)) for entry, sweep in placed]
        answers = array.inquire(asked, (test,), f"signatures in {array.shape}")
        trials = [
            _Trial(entry, sweep, ranges, explanation.region, number)
            for (entry, sweep), ranges in zip(placed, answers, strict=True)
            if all(each.signature is not None for each in ranges)
        ]
        kept: list[Hypothesis] = []
        for each in explanation.hypotheses:
            trial = next((t for t in trials if each.untried and t.entry.overlaps(each.entry)), None)
            kept += trial.pieces(each) if trial else [each]
        explanation.hypotheses = kept

    def _likely(self, explanation: Hypotheses) -> list[SignatureEntry]:
        """Return the dictionary's ranges that the likeliest hypotheses have sizes of."""
        weights, masses = explanation.weights()[0], defaultdict[SignatureEntry, float](float)
        for each, weight in zip(explanation.hypotheses, weights, strict=True):
            masses[each.entry] += weight
        ranges = {
            entry: sum(mass for each, mass in masses.items() if entry.overlaps(each))
            for entry in self._dictionary.moved(INNER)
            if not entry.in_periphery
        }
        likeliest = nlargest(MAX_RANGES, ranges, key=ranges.__getitem__)
        return [each for each in likeliest if ranges[each] > LIKELY * sum(weights)]


class _Trial:
    """The `ranges` that an entry falls into under one further test, beside that test's log."""

    def __init__(
        self,
        entry: SignatureEntry,
        sweep: DefectSweep,
        ranges: Sequence[SignatureRange],
        region: Region,
        number: int,
    ) -> None:
        self.entry, self._ranges, self._shape = entry, ranges, region.cells.shape
        footprints = [roomy_footprint(each.signature or (), sweep, self._shape) for each in ranges]
        patterns = PatternMaker(region.cells.observations[number]).moved(footprints)

        @cache
        def fits(cell: Cell) -> Array:
            rows, columns = map(bands_around, cell, self._shape)
            return region.counts(number, rows, columns, cell).fits(patterns)

        self._fits = fits

    def pieces(self, old: Hypothesis) -> Iterator[Hypothesis]:
        """Yield a hypothesis in pieces. Near an edge, one that almost fits stays untried."""
        for (low, high, _), further in zip(self._ranges, self._fits(old.place.cell), strict=True):
            first, last = max(low, old.entry.span[0]), min(high, old.entry.span[1])
            if first > last:
                continue
            piece = old._replace(entry=old.entry.part(first, last))
            if is_clear(old.place.cell, self._shape) or not 0 < further[0] <= ALMOST:
                fit = LogFit(*(further + old.fit).tolist())
                piece = piece._replace(fit=fit, untried=old.untried - 1)
            yield piece


@dataclass(frozen=True)
class _Along:
    """The inquiry for a test's signatures from the place `first` to `last`, at a few sizes.

    The outermost ranges have no end, and the others end halfway between two sizes that differ.
    """

    test: MarchTest
    first: float
    last: float

    def __call__(self, signature_at: SignatureAt) -> list[SignatureRange]:
        places = [(self.first + self.last) / 2]
        if self.last - self.first >= WIDE:
            places = [*map(float, (math.ceil(self.first), round(places[0]), int(self.last)))]
        found = {place: signature_at(self.test, place) for place in places}
        gaps = list(pairwise(places))
        for low, high in gaps:
            if found[low] != found[high] and high - low > 1 and len(found) < MAX_SIZES:
                middle = (low + high) // 2
                found[middle] = signature_at(self.test, middle)
                gaps += [(low, middle), (middle, high)]
        groups = [[*own] for _, own in groupby(sorted(found), found.__getitem__)]
        ends = [-math.inf, *((one[-1] + two[0]) / 2 for one, two in pairwise(groups)), math.inf]
        spans = zip(pairwise(ends), groups, strict=True)
        return [SignatureRange(*span, found[own[0]]) for span, own in spans]
