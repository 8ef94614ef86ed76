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
from faultsim.march.defects import DefectSweep

ROOMY = Shape(7, 5)  # Few enough cells not to be lumped.
_CLEAR = 2  # Lines between a cell and each edge.
ALMOST = 3  # The mismatch up to which an edge of the array may be to blame.

_Placed = tuple[SignatureEntry, Position]


def roomy_shape(die: Shape) -> Shape:
    """Return the array whose signatures stand for those in a die."""
    return Shape(*map(min, die, ROOMY))


def roomy_footprint(reads: Signature, sweep: DefectSweep, die: Shape) -> Footprint:
    """Return a signature with its place in the array that stands for a die."""
    rows, columns = (tuple(range(side)) for side in roomy_shape(die))
    defect = sweep.sweep.defect
    return Footprint(reads, defect.cell, rows, columns, others=defect.site.others)


def is_clear(cell: Cell, die: Shape) -> bool:
    """Tell whether a cell is so far from a die's edges that the roomy array's middle is like it."""
    return all(_CLEAR <= at < side - _CLEAR for at, side in zip(cell, die, strict=True))


class Rescreening:
    """Improves the hypotheses that come near a log of several failing cells."""

    def __init__(self, dictionary: DiagnosisDictionary, run: TestedArray, screen: Screen) -> None:
        self._dictionary, self._run, self._screen = dictionary, run, screen
        self._shape = roomy_shape(screen.cells.shape)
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
            is_near = 0 < each.fit.mismatch <= ALMOST and each.fit.agreement(reads) >= NEAR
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
            if is_wide and any(entry.overlaps(each) for each in theirs):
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
        return {
            placed: replace(placed[0], footprint=roomy_footprint(reads, sweep, self._shape))
            for (placed, sweep), reads in zip(sweeps.items(), answers, strict=True)
            if reads
        }

    def _place(self, entry: SignatureEntry) -> float:
        """Return a range's middle, or the outer end of a half, where its signature was found."""
        whole = next(each for each in self._dictionary.moved(INNER) if entry.overlaps(each)).span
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
            own = (e for e in at(self._screen.position(old.place.cell)) if old.entry.overlaps(e))
            if entry := next(own, None):
                rivals[id(entry), old.place].append(old)
            else:
                kept.append(old)
        for key, olds in rivals.items():
            # One size in the middle stands for a range only if that is wide, and away from edges.
            is_wide, die = _width(olds[0].entry) >= WIDE, self._screen.cells.shape
            is_trusted = INNER not in entries or (is_wide and is_clear(key[1].cell, die))
            fits_better = key in new and all(new[key].fit.mismatch < o.fit.mismatch for o in olds)
            if any(old.is_simulated for old in olds) or not (is_trusted or fits_better):
                kept += olds
                new.pop(key, None)
        explanation.hypotheses = [*kept, *new.values()]


def _width(entry: SignatureEntry) -> float:
    return entry.span[1] - entry.span[0]


@dataclass(frozen=True)
class _At:
    """The inquiry for one test's signature at one place."""

    test: MarchTest
    place: float

    def __call__(self, signature_at: SignatureAt) -> Signature | None:
        return signature_at(self.test, self.place)
