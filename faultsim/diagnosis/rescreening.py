"""A second screening, by signatures from an array with more lines than the dictionary's.

In a 3x3 array a defect's neighbour is also the first or last cell of its line. Along a longer
line these fail in ways of their own, and the cells between in yet another.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from faultsim.base.errors import InputError
from faultsim.diagnosis.candidates import INNER, NEAR, CellSpan, Hypotheses, Hypothesis, Screen
from faultsim.diagnosis.dictionary import WIDE, DiagnosisDictionary
from faultsim.diagnosis.entries import SignatureEntry
from faultsim.diagnosis.signature import Footprint, Signature
from faultsim.diagnosis.tested_array import SignatureAt, TestedArray
from faultsim.faults.march import MarchTest, Shape
from faultsim.faults.states import Cell

ROOMY = Shape(7, 5)  # Few enough cells not to be lumped.
_CLEAR = 2  # Lines between a cell and each edge, from which the roomy array stands for the die.


class Rescreening:
    """Improves the hypotheses of the wide ranges that fail several cells, and come near a log."""

    def __init__(self, dictionary: DiagnosisDictionary, run: TestedArray, screen: Screen) -> None:
        self._dictionary, self._run, self._screen = dictionary, run, screen
        self._shape = Shape(*map(min, screen.cells.shape, ROOMY))
        self._helps = self._shape.area > dictionary.array.shape.area and not screen.alternates
        self._done: set[int] = set()

    def __call__(self, explanations: Sequence[Hypotheses]) -> None:
        new = [e for e in explanations if id(e) not in self._done and len(e.region.members) > 1]
        self._done |= {*map(id, new)}
        near = [[*self._near(each)] for each in new if self._helps]
        # Without a template, or if a larger array fails the test, the first screening stands.
        with suppress(InputError):
            roomy = self._simulated([*dict.fromkeys(entry for own in near for entry in own)])
            for explanation, own in zip(new, near, strict=self._helps):
                entries = [roomy[each] for each in own if each in roomy]
                again = self._screen.of(entries).explain(explanation.region, explanation.shape)
                self._merge(explanation, entries, again.hypotheses)

    def _near(self, explanation: Hypotheses) -> Iterator[SignatureEntry]:
        reads = explanation.region.reads
        near = {e.entry for e in explanation.hypotheses if e.fit.agreement(reads) >= NEAR / 2}
        for entry in self._dictionary.moved(INNER):
            (first, last), cells = entry.span, {read.cell for read in entry.footprint.reads}
            is_worthwhile = last - first >= WIDE and len(cells) > 1 and not entry.in_periphery
            if is_worthwhile and any(_lies_in(each, entry) for each in near):
                yield entry

    def _simulated(self, entries: Sequence[SignatureEntry]) -> dict[SignatureEntry, SignatureEntry]:
        """Return each entry with the signature of its middle size in the roomy array's middle."""
        if not entries:
            return {}
        array, test = self._run.resized(self._shape), self._dictionary.test
        rows, columns = self._shape
        cell = Cell(rows // 2, columns // 2)
        empty = Footprint((), cell, tuple(range(rows)), tuple(range(columns)))
        moved = ((e, array.moved(self._dictionary.defect_sweep_of(e), cell)) for e in entries)
        sweeps = {entry: sweep for entry, sweep in moved if sweep}
        asked = [(sweep, _At(test, float(round(sum(e.span) / 2)))) for e, sweep in sweeps.items()]
        answers = array.inquire(asked, (test,), f"signatures in {self._shape}")
        return {
            entry: replace(entry, footprint=replace(empty, reads=reads, others=others))
            for (entry, sweep), reads in zip(sweeps.items(), answers, strict=True)
            for others in [sweep.sweep.defect.site.others]
            if reads
        }

    def _merge(
        self, explanation: Hypotheses, entries: Sequence[SignatureEntry], new: Sequence[Hypothesis]
    ) -> None:
        """Put the new hypotheses in place of the old. Near an edge, keep whichever fits better."""
        kept, better = [], {(each.entry, each.place): each for each in new}
        for old in explanation.hypotheses:
            entry = next((each for each in entries if _lies_in(old.entry, each)), None)
            rival = entry and better.get((entry, old.place))
            is_beaten = rival and rival.fit.mismatch < old.fit.mismatch
            if entry and not old.is_simulated and (is_beaten or self._is_clear(old.place)):
                continue
            kept.append(old)
            if entry and (old.is_simulated or old.entry.span == entry.span):
                better.pop((entry, old.place), None)
        explanation.hypotheses = [*kept, *better.values()]

    def _is_clear(self, place: CellSpan) -> bool:
        sides = zip(place.cell, self._screen.cells.shape, strict=True)
        return all(_CLEAR <= at < side - _CLEAR for at, side in sides)


def _lies_in(part: SignatureEntry, whole: SignatureEntry) -> bool:
    """Tell whether an entry is of the same defect as another, and within its sizes."""
    is_same = (part.defect, part.corner) == (whole.defect, whole.corner)
    return is_same and whole.span[0] <= part.span[0] and part.span[1] <= whole.span[1]


@dataclass(frozen=True)
class _At:
    """The inquiry for one test's signature at one place."""

    test: MarchTest
    place: float

    def __call__(self, signature_at: SignatureAt) -> Signature | None:
        return signature_at(self.test, self.place)
