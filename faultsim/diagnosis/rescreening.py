"""A second screening, by signatures from an array with more lines than the dictionary's.

In a 3x3 array a defect's neighbour is also the first or last cell of its line. Along a longer
line these fail in ways of their own, and the cells between in yet another.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from faultsim.base.errors import InputError
from faultsim.diagnosis.candidates import (
    INNER,
    NEAR,
    CellSpan,
    Hypotheses,
    Hypothesis,
    Position,
    Screen,
)
from faultsim.diagnosis.dictionary import WIDE, DiagnosisDictionary
from faultsim.diagnosis.entries import SignatureEntry
from faultsim.diagnosis.signature import Footprint, Signature
from faultsim.diagnosis.tested_array import SignatureAt, TestedArray
from faultsim.faults.march import MarchTest, Shape
from faultsim.faults.states import Cell

ROOMY = Shape(7, 5)  # Few enough cells not to be lumped.
_CLEAR = 2  # Lines between a cell and each edge, from which the roomy array's middle stands for it.
_ALMOST = 3  # The mismatch up to which a defect in a first or last line is simulated there.

_Placed = tuple[SignatureEntry, Position]


class Rescreening:
    """Improves the hypotheses that come near a log of several failing cells."""

    def __init__(self, dictionary: DiagnosisDictionary, run: TestedArray, screen: Screen) -> None:
        self._dictionary, self._run, self._screen = dictionary, run, screen
        self._shape = Shape(*map(min, screen.cells.shape, ROOMY))
        self._helps = self._shape.area > dictionary.array.shape.area and not screen.alternates
        self._done: set[int] = set()

    def __call__(self, explanations: Sequence[Hypotheses]) -> None:
        new = [e for e in explanations if id(e) not in self._done and len(e.region.members) > 1]
        self._done |= {*map(id, new)}
        # Without a template, or if a larger array fails the test, the first screening stands.
        with suppress(InputError):
            for choose in (self._in_the_middle, self._at_the_edges) if self._helps else ():
                self._screen_again(new, choose)

    def _in_the_middle(self, explanation: Hypotheses) -> Iterator[_Placed]:
        reads = explanation.region.reads
        near = (e for e in explanation.hypotheses if e.fit.agreement(reads) >= NEAR / 2)
        for entry in self._ranges(near, INNER, least=1):
            if len({read.cell for read in entry.footprint.reads}) > 1:
                yield entry, INNER

    def _at_the_edges(self, explanation: Hypotheses) -> Iterator[_Placed]:
        reads, near = explanation.region.reads, defaultdict(list)
        for each in explanation.hypotheses:
            is_near = 0 < each.fit.mismatch <= _ALMOST and each.fit.agreement(reads) >= NEAR
            if is_near and (position := self._screen.position(each.place.cell)) != INNER:
                near[position].append(each)
        for position, own in near.items():
            yield from ((entry, position) for entry in self._ranges(own, position, least=WIDE))

    def _ranges(
        self, near: Iterable[Hypothesis], position: Position, least: int
    ) -> Iterator[SignatureEntry]:
        """Yield the ranges of at `least` so many grid steps that have sizes of some hypotheses."""
        theirs = [*{id(each.entry): each.entry for each in near}.values()]
        for entry in self._dictionary.moved(position):
            is_wide = _width(entry) >= least and not entry.in_periphery
            if is_wide and any(_overlap(entry, each) for each in theirs):
                yield entry

    def _screen_again(
        self, explanations: Sequence[Hypotheses], choose: Callable[[Hypotheses], Iterable[_Placed]]
    ) -> None:
        chosen = [[*choose(each)] for each in explanations]
        roomy = self._simulated([*dict.fromkeys(each for own in chosen for each in own)])
        for explanation, own in zip(explanations, chosen, strict=True):
            entries = defaultdict[Position, list[SignatureEntry]](list)
            for each in (each for each in own if each in roomy):
                entries[each[1]].append(roomy[each])
            if entries:
                self._merge(explanation, entries)

    def _simulated(self, wanted: Sequence[_Placed]) -> dict[_Placed, SignatureEntry]:
        """Return each entry with the signature of one of its sizes in the roomy array."""
        if not wanted:
            return {}
        array, test, sweeps = self._run.resized(self._shape), self._dictionary.test, {}
        for entry, position in wanted:
            sides = zip(self._shape, position, strict=True)
            cell = Cell(*((side // 2, side - 1, 0)[end] for side, end in sides))
            if sweep := entry.sweep and array.moved(entry.sweep, cell):
                sweeps[entry, position] = sweep
        asked = [(sweep, _At(test, self._place(entry))) for (entry, _), sweep in sweeps.items()]
        answers = array.inquire(asked, (test,), f"signatures in {self._shape}")
        rows, columns = (tuple(range(side)) for side in self._shape)
        return {
            (entry, position): replace(entry, footprint=footprint)
            for ((entry, position), sweep), reads in zip(sweeps.items(), answers, strict=True)
            if reads
            for defect in [sweep.sweep.defect]
            for footprint in [
                Footprint(reads, defect.cell, rows, columns, others=defect.site.others)
            ]
        }

    def _place(self, entry: SignatureEntry) -> float:
        """Return a range's middle, or the outer end of a half, where its signature was found."""
        whole = next(each for each in self._dictionary.moved(INNER) if _overlap(entry, each)).span
        first, last = entry.span
        if entry.span == whole:
            return float(round((first + last) / 2))
        return float(math.ceil(first) if first == whole[0] else math.floor(last))

    def _merge(
        self, explanation: Hypotheses, entries: dict[Position, list[SignatureEntry]]
    ) -> None:
        """Put the hypotheses of some entries in place of the old ones, where they are better.

        The entries from the middle are tried in every cell.
        """

        def at(position: Position) -> list[SignatureEntry]:
            return entries.get(INNER) or entries.get(position, [])

        again = self._screen.of(at).explain(explanation.region, explanation.shape).hypotheses
        new = {(id(each.entry), each.place): each for each in again}
        kept, rivals = [], defaultdict[tuple[int, CellSpan], list[Hypothesis]](list)
        for old in explanation.hypotheses:
            own = (e for e in at(self._screen.position(old.place.cell)) if _overlap(old.entry, e))
            if entry := next(own, None):
                rivals[id(entry), old.place].append(old)
            else:
                kept.append(old)
        for key, olds in rivals.items():
            is_trusted = INNER not in entries or self._is_like_the_middle(olds[0])
            fits_better = key in new and all(new[key].fit.mismatch < o.fit.mismatch for o in olds)
            if any(old.is_simulated for old in olds) or not (is_trusted or fits_better):
                kept += olds
                new.pop(key, None)
        explanation.hypotheses = [*kept, *new.values()]

    def _is_like_the_middle(self, old: Hypothesis) -> bool:
        """Tell whether a range is wide and clear of the edges, so that one size stands for it."""
        sides = zip(old.place.cell, self._screen.cells.shape, strict=True)
        return _width(old.entry) >= WIDE and all(_CLEAR <= at < side - _CLEAR for at, side in sides)


def _width(entry: SignatureEntry) -> float:
    return entry.span[1] - entry.span[0]


def _overlap(one: SignatureEntry, other: SignatureEntry) -> bool:
    """Tell whether two entries are of one defect, and have sizes in common."""
    is_same = (one.defect, one.corner) == (other.defect, other.corner)
    return is_same and one.span[0] <= other.span[1] and other.span[0] <= one.span[1]


@dataclass(frozen=True)
class _At:
    """The inquiry for one test's signature at one place."""

    test: MarchTest
    place: float

    def __call__(self, signature_at: SignatureAt) -> Signature | None:
        return signature_at(self.test, self.place)
