"""Simulating the leading candidates in their own cell of the die's array, against the logs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

from faultsim.base.errors import InputError
from faultsim.diagnosis.candidates import NEAR, CellSpan, Hypotheses, Hypothesis
from faultsim.diagnosis.dictionary import WIDE, DiagnosisDictionary
from faultsim.diagnosis.entries import FINEST, SignatureEntry
from faultsim.diagnosis.evidence import Bands, LogFit, PatternMaker, ZoneCounts, bands_of
from faultsim.diagnosis.signature import Footprint, Signature
from faultsim.diagnosis.tested_array import SignatureAt, TestedArray, is_same_resistor
from faultsim.faults.march import MarchTest, Shape
from faultsim.faults.states import Cell
from faultsim.march.defects import DefectSweep

# For one finding in a small array and in a large one: the most defects to simulate, each in one
# cell, and the most sizes of each. A whole log gets FINDINGS times as much.
SUSPECTS = 24, 10
SIZES = 8, 4
FINDINGS = 3
SMALL = 16  # Cells.
ROUND = 6  # Suspects that are simulated at once.
LEADING = 0.01, 0.05  # The share of the candidates' weight from which a suspect is simulated.
_RANGES = 3  # Of each suspect.
_ROUGH = 2  # Grid steps, to within which the end of a range that fits is found.

Span = tuple[float, float]


class CandidateSimulator:
    """Replaces moved signatures by ones that are simulated in an array of the die's `shape`.

    `array` is that array once it has been used. `problem` says why there can be none.
    """

    def __init__(
        self,
        dictionary: DiagnosisDictionary,
        run: TestedArray,
        shape: Shape,
        tests: Sequence[MarchTest],
    ) -> None:
        self._dictionary, self._run, self.shape, self._tests = dictionary, run, shape, tests
        self._is_large = shape.area > SMALL
        self._left = FINDINGS * SUSPECTS[self._is_large]
        self.array: TestedArray | None = None
        self.problem: str | None = None
        self.unsolved: list[str] = []

    def __call__(self, explanations: Sequence[Hypotheses]) -> None:
        for each in explanations:
            if self._left <= 0 or self.problem:
                return
            try:
                self._mirror_known(each)
                while self._left > 0 and (suspects := self._suspects(each)):
                    self._left -= len(suspects)
                    self._simulate(each, suspects)
            except InputError as error:
                self.problem = error.cause.rstrip(".")

    def _mirror_known(self, explanation: Hypotheses) -> None:
        """Mirror the bridges that fit in a cell where the dictionary itself has simulated them."""
        known = defaultdict(list)
        for each in explanation.hypotheses:
            is_new = each.is_simulated and each.suspect not in explanation.tried
            if is_new and each.entry.footprint.others and not each.fit.mismatch:
                known[each.suspect].append(each)
        for own in known.values():
            if sweep := self.in_die(own[0].entry, own[0].place.cell):
                self._mirror(explanation, sweep, own)

    def in_die(self, entry: SignatureEntry, cell: Cell) -> DefectSweep | None:
        """Return an entry's defect in a cell of the die's array, if it can be put there."""
        self.array = self.array or self._run.resized(self.shape)
        return entry.sweep and self.array.moved(entry.sweep, cell)

    def _suspects(self, explanation: Hypotheses) -> list[list[Hypothesis]]:
        """Choose the next defects and places, each with its leading hypotheses."""
        weights, reads = explanation.weights()[0], explanation.region.reads
        waiting: dict[tuple[str, str, CellSpan], list[tuple[float, Hypothesis]]] = defaultdict(list)
        for each, weight in zip(explanation.hypotheses, weights, strict=True):
            is_new = not each.is_simulated and each.suspect not in explanation.tried
            if is_new and each.fit.agreement(reads) >= NEAR / 2:
                waiting[each.suspect].append((weight, each))
        mass = {key: sum(weight for weight, _ in own) for key, own in waiting.items()}
        least = LEADING[self._is_large] * sum(weights)
        mass = {key: weight for key, weight in mass.items() if weight >= least}
        counts, chosen = Counter(key[0] for key in explanation.tried), list[list[Hypothesis]]()
        while mass and len(chosen) < ROUND and len(explanation.tried) < SUSPECTS[self._is_large]:
            # Another defect tells more than the same one in yet another cell.
            key = max(mass, key=lambda key: mass[key] / (1 + counts[key[0]]) ** 2)
            ranked = sorted(waiting[key], key=lambda each: -each[0])[:_RANGES]
            chosen.append(
                [each for weight, each in ranked if weight >= mass[key] / 10] or [ranked[0][1]]
            )
            counts[key[0]] += 1
            explanation.tried.add(key)
            del mass[key]
        return chosen

    def _simulate(self, explanation: Hypotheses, suspects: Sequence[list[Hypothesis]]) -> None:
        placed = [
            (own, sweep)
            for own in suspects
            if (sweep := self.in_die(own[0].entry, own[0].place.cell))
        ]
        assert self.array
        searches = [(sweep, self._search(explanation, own, sweep)) for own, sweep in placed]
        answers = self.array.inquire(searches, self._tests, "candidates simulated")
        for (own, sweep), fits in zip(placed, answers, strict=True):
            if None in fits.values():
                self.unsolved += [str(sweep)] * (str(sweep) not in self.unsolved)
                continue
            others = (each for each in explanation.hypotheses if not any(each is it for it in own))
            explanation.hypotheses = [*others, *(pieces := list(_pieces(own, sweep, fits)))]
            self._mirror(explanation, sweep, pieces)

    def _mirror(
        self, explanation: Hypotheses, sweep: DefectSweep, pieces: Sequence[Hypothesis]
    ) -> None:
        """Give a simulated bridge's result to the same resistor, as its other cell names it."""
        assert self.array
        ours, (cell, rows, columns) = sweep.sweep, pieces[0].place
        for other, theirs in product(ours.defect.site.others, self._dictionary.defect_sweeps):
            is_alike = (theirs.sweep.corner, theirs.sweep.sizes) == (ours.corner, ours.sizes)
            moved = is_alike and theirs.sweep.defect.site.others and self.array.moved(theirs, other)
            if not (moved and is_same_resistor(moved, sweep)):
                continue
            down, right = other.row - cell.row, other.column - cell.column
            place = CellSpan(
                other, (rows[0] + down, rows[1] + down), (columns[0] + right, columns[1] + right)
            )
            if (suspect := (str(theirs), ours.corner, place)) in explanation.tried:
                return
            explanation.tried.add(suspect)
            scale = (theirs.sweep.weight or 0) / ours.weight if ours.weight else 1
            kept = [each for each in explanation.hypotheses if each.suspect != suspect]
            for each in pieces:
                share = each.entry.share * scale
                entry = replace(each.entry, defect=str(theirs), sweep=theirs, share=share)
                kept.append(each._replace(entry=entry, place=place))
            explanation.hypotheses = kept
            return

    def _search(
        self, explanation: Hypotheses, own: Sequence[Hypothesis], sweep: DefectSweep
    ) -> "_Search":
        assert self.array
        region, cell, observed = explanation.region, sweep.sweep.defect.cell, []
        for number, seen in enumerate(region.cells.observations):
            shape, *lines = self.array.sampling(sweep, seen.test)
            rows, columns = (
                bands_of(a.operated, side) for a, side in zip(lines, shape, strict=True)
            )
            footprint = Footprint((), cell, lines[0].operated, lines[1].operated)
            counts = region.counts(number, rows, columns, cell)
            observed.append(
                _Observed(seen.test, PatternMaker(seen), footprint, rows, columns, counts)
            )
        spans, last = tuple(each.entry.span for each in own), len(sweep.sweep.sizes) - 1
        reach = WIDE if self._is_large else 1
        # Beside candidates that fit, one that is only near gets one try for each span.
        is_remote = own[0].fit.mismatch and explanation.is_known
        most = len(spans) if is_remote else SIZES[self._is_large]
        return _Search(tuple(observed), spans, last, reach, most)


@dataclass(frozen=True)
class _Observed:
    """One test's log, counted in the zones of one simulated defect."""

    test: MarchTest
    maker: PatternMaker
    footprint: Footprint
    rows: Bands
    columns: Bands
    counts: ZoneCounts

    def fit(self, *signatures: Signature) -> list[float]:
        """Return the fields of the `LogFit` of whatever any of the signatures can give."""
        footprints = [replace(self.footprint, reads=each) for each in signatures]
        patterns = self.maker.in_place(footprints, self.rows, self.columns)
        return list(self.counts.fits(patterns.merged() if signatures[1:] else patterns)[0].tolist())


@dataclass(frozen=True)
class _Search:
    """A search for the sizes at which one defect gives the logs, from the `spans` that may.

    Places are in steps of the grid, up to `last`. It looks `reach` beyond a narrow span, and
    simulates `most` sizes.
    """

    observed: tuple[_Observed, ...]
    spans: tuple[Span, ...]
    last: int
    reach: int
    most: int

    def __call__(self, signature_at: SignatureAt) -> dict[float, LogFit | None]:
        found: dict[float, list[Signature]] = {}
        fits: dict[float, LogFit | None] = {}

        def fit(*places: float) -> LogFit:
            own = (o.fit(*(found[p][at] for p in places)) for at, o in enumerate(self.observed))
            return LogFit(*map(sum, zip(*own, strict=True)))

        def visit(*places: float) -> None:
            for place in (min(max(each, 0.0), self.last) for each in places):
                if place not in fits and len(fits) < self.most:
                    signatures = [signature_at(each.test, place) for each in self.observed]
                    found[place] = [each or () for each in signatures]
                    fits[place] = None if None in signatures else fit(place)

        def is_exact(place: float) -> bool:
            return (own := fits[place]) is not None and not own.mismatch

        visit(*(place_between(*span) for span in self.spans))
        for first, last in self.spans:
            # A further test may tell the sizes of one span apart.
            is_wide = last - first >= WIDE
            if not any(map(is_exact, fits)) or (is_wide and len(self.observed) > 1):
                inward = 1 if is_wide else -self.reach
                visit(round(first + inward), round(last - inward))
        gaps = list(pairwise(sorted(fits)))
        for low, high in gaps:
            if found[low] == found[high] or len(fits) >= self.most:
                continue
            if is_exact(low) or is_exact(high):
                is_inside = any(first <= low and high <= last for first, last in self.spans)
                is_open = is_inside and high - low > _ROUGH and is_exact(low) != is_exact(high)
            else:
                is_open = high - low > FINEST and not fit(low, high).mismatch
            if is_open:
                visit(middle := place_between(low, high))
                gaps += [(low, middle), (middle, high)]
        return fits


def place_between(low: float, high: float, share: float = 0.5) -> float:
    """Return a place between two: one on the grid if there is room, as those are often stored."""
    place = low + (high - low) * share
    return float(round(place)) if high - low >= 2 else place


def _pieces(
    moved: Sequence[Hypothesis], sweep: DefectSweep, fits: dict[float, LogFit]
) -> Iterator[Hypothesis]:
    """Yield a hypothesis for each simulated size, which stands for the sizes nearest to it."""
    places = sorted(fits)
    borders = [0, *(sum(pair) / 2 for pair in pairwise(places)), len(sweep.sweep.sizes) - 1]
    for place, (low, high) in zip(places, pairwise(borders), strict=True):
        entry = min(
            moved, key=lambda e: max(e.entry.span[0] - place, place - e.entry.span[1])
        ).entry
        first, last = entry.span
        if not first <= place <= last:
            first, last = place - 0.5, place + 0.5
        piece = entry.part(max(first, low), min(last, high))
        yield Hypothesis(piece, moved[0].place, fits[place], True)
