"""The defects that may explain some failing cells, and how likely each is beside an unknown one.

A hypothesis is a range of one defect's sizes at one cell. Its weight is its prior, times the chance
that it gives the log. docs/diagnosis.md states the model and its constants.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from faultsim.diagnosis.entries import SignatureEntry
from faultsim.diagnosis.evidence import (
    FailingCells,
    LogFit,
    PatternMaker,
    Patterns,
    Region,
    bands_around,
    bands_of,
    mixed,
)
from faultsim.diagnosis.fail_log import Array
from faultsim.faults.march import Shape
from faultsim.faults.sampling import alternates
from faultsim.faults.states import Cell

# A log that differs from a signature in d places is (1 + d) ** -STEEPNESS times as likely as one
# that does not. Errors come together, so each further one costs less.
STEEPNESS = 5
# A simulation in the die's own place is this many times less often wrong than a moved signature.
CONFIRMED = 50
MISPLACED = 0.1  # The odds that a moved signature which fits would not if it were simulated.
UNTRIED = 0.3  # The chance that a defect gives the log of a test which it was not simulated under.
# The share of unsimulated defects that fail unlike any simulated one. The others have a twin.
NOVEL = 0.5
LEAST_UNSIMULATED = 0.05  # Their odds against the simulated ones, even if the run left none out.
DEAD_LINE = 0.02  # The share of the novel ones that fail a line's cells in one given way.
LISTED = 1e-3  # The probability from which a candidate is listed though it does not fit,
NEAR = 0.5  # and the share of failures in which it must agree with the log.
ALL_PLACES = 7  # On a side of no more lines, a defect is tried on each.
_CHANGES = 4  # On a longer one, beside so many changes in the log and once between those.
_KEPT = 300  # Hypotheses that do not fit.

# Whether a cell is in the first row (-1), the last (1) or another (0), and the same for columns.
Position = tuple[int, int]
INNER: Position = (0, 0)


class CellSpan(NamedTuple):
    """A cell to try a defect in, which stands for all within `rows` and `columns`."""

    cell: Cell
    rows: tuple[int, int]
    columns: tuple[int, int]

    @property
    def area(self) -> int:
        return (self.rows[1] - self.rows[0] + 1) * (self.columns[1] - self.columns[0] + 1)


class Hypothesis(NamedTuple):
    """An entry at a place. It `is_simulated` there, in the die's array, under each test.

    `untried` counts the further logs that its fit leaves out.
    """

    entry: SignatureEntry
    place: CellSpan
    fit: LogFit
    is_simulated: bool
    untried: int = 0

    @property
    def suspect(self) -> tuple[str, str, CellSpan]:
        return self.entry.defect, self.entry.corner, self.place


@dataclass(frozen=True)
class Candidate:
    """An explanation of a finding: adjoining size ranges of one defect.

    The defect is at `cell`, or elsewhere within `rows` and `columns`. `fit` is that of its best
    size and place, and `agreement` the share of the failures, logged or certain, that both have.
    """

    entries: tuple[SignatureEntry, ...]
    cell: Cell
    rows: tuple[int, int]
    columns: tuple[int, int]
    probability: float
    fit: LogFit
    agreement: float
    is_simulated: bool

    @property
    def faults(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for entry in self.entries for name in entry.faults))

    def moved(self, down: int, right: int) -> "Candidate":
        return replace(
            self,
            cell=Cell(self.cell.row + down, self.cell.column + right),
            rows=(self.rows[0] + down, self.rows[1] + down),
            columns=(self.columns[0] + right, self.columns[1] + right),
        )


def off_centre(cell: Cell, shape: Shape) -> int:
    """Return how far a cell is from an array's middle, in half lines."""
    return sum(abs(2 * at + 1 - side) for at, side in zip(cell, shape, strict=True))


def likelihood(place: CellSpan, fit: Array) -> Array:
    """Return the chance of a log, summed over a place's cells, given the fields of a `LogFit`.

    For a small surprise alone it is exp(-that). Where the log changes inside a zone, it does so at
    one point of many, which undoes the sum.
    """
    mismatch, surprise, *_, partial = fit.astype(float)
    chance = (1 + mismatch + surprise / STEEPNESS) ** -STEEPNESS
    return np.asarray(chance * np.where(partial, 1, place.area))


@dataclass
class Hypotheses:
    """The hypotheses for a region, as one defect.

    `odds` are those of an unsimulated defect against a simulated one. `shape` is the chance that
    one defect fails cells which lie so, if no signature says that it does. `rest` is the weight of
    the ways to fail so that are too far from any signature to keep as hypotheses.
    """

    region: Region
    hypotheses: list[Hypothesis]
    odds: float
    shape: float
    rest: float
    is_dead_line: bool
    tried: set[tuple[str, str, CellSpan]] = field(default_factory=set)

    @property
    def is_known(self) -> bool:
        """Whether some defect can give exactly these failures."""
        return any(not each.fit.mismatch for each in self.hypotheses)

    def weights(self) -> tuple[list[float], float]:
        """Return the weight of each hypothesis, and that of a defect which is none of them."""
        later = UNTRIED ** (len(self.region.cells.observations) - 1)
        weights, novel, moved = [], self.rest * later, 0.0
        exact: dict[str, float] = defaultdict(float)
        for entry, place, fit, is_simulated, untried in self.hypotheses:
            weight = entry.share * float(likelihood(place, np.array(fit))) * UNTRIED**untried
            if fit.mismatch:
                novel += (weight := weight * self.shape)
                weight /= CONFIRMED if is_simulated else 1
            else:
                exact[entry.defect] += weight
                moved += 0 if is_simulated else weight
            weights.append(weight)
        # A signature that many simulated defects share is likelier to be shared by one more.
        total = sum(exact.values())
        twins = total - NOVEL * sum(each**2 for each in exact.values()) / total if total else 0
        return weights, self.odds * (twins + NOVEL * novel) + MISPLACED * moved

    @property
    def evidence(self) -> float:
        weights, unknown = self.weights()
        return sum(weights) + unknown

    def candidates(self, share: float = 1, near: bool = True) -> list[Candidate]:
        """Return the candidates, the likeliest first, given the chance that this is one defect.

        Those that cannot give exactly these failures are left out unless `near`.
        """
        weights, unknown = self.weights()
        scale, by_defect = share / (sum(weights) + unknown), defaultdict(list)
        for each, weight in zip(self.hypotheses, weights, strict=True):
            by_defect[each.entry.defect, each.entry.corner].append((each, weight * scale))
        found = [
            self._candidate(own) for key in sorted(by_defect) for own in _parted(by_defect[key])
        ]
        kept = (
            c
            for c in found
            if not c.fit.mismatch
            or (near and c.probability >= LISTED * share and c.agreement >= NEAR)
        )
        return sorted(kept, key=lambda each: -float(f"{each.probability:.6g}"))

    def _candidate(self, weighed: Sequence[tuple[Hypothesis, float]]) -> Candidate:
        def merit(pair: tuple[Hypothesis, float]) -> tuple[float, ...]:
            fit, away = pair[0].fit, off_centre(pair[0].place.cell, self.region.cells.shape)
            return -fit.mismatch, pair[0].is_simulated, -fit.surprise, -away, pair[1]

        best, _ = max(weighed, key=merit)
        alike = [each for each, _ in weighed if each.fit.mismatch <= best.fit.mismatch]
        spans = zip(*(each.place[1:] for each in alike), strict=True)
        down, across = ((min(own)[0], max(last for _, last in own)) for own in spans)
        entries = sorted(dict.fromkeys(each.entry for each in alike), key=lambda each: each.span)
        return Candidate(
            tuple(entries),
            best.place.cell,
            down,
            across,
            sum(weight for _, weight in weighed),
            best.fit,
            best.fit.agreement(self.region.reads),
            best.is_simulated,
        )


def _parted(
    weighed: Sequence[tuple[Hypothesis, float]],
) -> Iterator[list[tuple[Hypothesis, float]]]:
    """Part one defect's hypotheses where those that fit leave a gap in its sizes.

    The hypotheses that do not fit go with the likeliest part.
    """
    exact = sorted((e for e in weighed if not e[0].fit.mismatch), key=lambda e: e[0].entry.span)
    parts: list[list[tuple[Hypothesis, float]]] = []
    reached = -np.inf
    for each in exact:
        first, last = each[0].entry.span
        parts += [[]] if first > reached + 1 else []
        parts[-1].append(each)
        reached = max(reached, last)
    likeliest = max(parts := parts or [[]], key=lambda part: sum(weight for _, weight in part))
    likeliest += [each for each in weighed if each[0].fit.mismatch]
    return iter(parts)


class _Table(NamedTuple):
    """Entries with their shares, and the index of each one's signature among the patterns."""

    entries: list[SignatureEntry]
    shares: Array
    numbers: Array
    patterns: Patterns


class Screen:
    """Compares regions with the signatures of a dictionary, moved to each likely cell.

    `moved` gives the entries for a cell's position. `in_place` has those that were simulated in a
    cell of this very array. If the array is not `bounded`, it may go on past its last row and
    column. `odds` are those of a defect that is not in the dictionary: in the wiring, and inside
    the device, where it fails one cell alone.
    """

    def __init__(
        self,
        cells: FailingCells,
        moved: Callable[[Position], Sequence[SignatureEntry]],
        in_place: Mapping[Cell, Sequence[SignatureEntry]],
        bounded: bool,
        odds: tuple[float, float] = (0, 0),
    ) -> None:
        self.cells, self._moved, self._in_place = cells, moved, in_place
        self._bounded, self._odds = bounded, odds
        self._maker = PatternMaker(cells.observations[0])
        self._tables: dict[object, _Table | None] = {}
        self.alternates = any(alternates(each.test) for each in cells.observations)
        self._fixed = {each.footprint.cell for each in moved(INNER) if not each.footprint.parities}
        self.masses: dict[tuple[str, str], float] = defaultdict(float)  # By defect and kind.
        for each in (each for each in moved(INNER) if each.footprint.reads):
            count = len(each.footprint.parities) / 4 * cells.shape.area or 1
            self.masses[each.defect, each.kind] += each.share * count

    @property
    def total(self) -> float:
        """The weight of all defects that fail the test, in any cell, simulated or not."""
        return (sum(self.masses.values()) or 1) * (1 + max(sum(self._odds), LEAST_UNSIMULATED))

    def of(self, moved: Callable[[Position], Sequence[SignatureEntry]]) -> "Screen":
        """Return a screen of the same log with other entries."""
        return Screen(self.cells, moved, {}, self._bounded, self._odds)

    def position(self, cell: Cell) -> Position:
        """Return whether a cell is in a first line of the array, in a last one or in neither."""
        down, right = (
            -1 if at == 0 else int(self._bounded and at == side - 1)
            for at, side in zip(cell, self.cells.shape, strict=True)
        )
        return down, right

    def explain(self, region: Region, shape: float) -> Hypotheses:
        """Weigh every entry at every likely place. `shape` is as in `Hypotheses`."""
        found = [
            (table, place, is_simulated, fits[table.numbers])
            for place in self._places(region)
            for table, fits, is_simulated in self._compared(region, place.cell)
        ]
        weights = [table.shares * likelihood(place, fits.T) for table, place, _, fits in found]
        every = np.concatenate([np.zeros(1), *weights])
        least, rest, hypotheses = np.sort(every)[-min(_KEPT, len(every))], 1e-30, []
        further = len(self.cells.observations) - 1
        for (table, place, is_simulated, fits), own in zip(found, weights, strict=True):
            # A signature that gives none of the failures is no candidate, however few it lacks.
            kept = ((fits[:, 0] == 0) | (own > least)) & (fits[:, 2] < region.reads)
            rest += float(own[~kept].sum())
            hypotheses += [
                Hypothesis(table.entries[at], place, LogFit(*fit), is_simulated, further)
                for at, fit in zip(np.flatnonzero(kept), fits[kept].tolist(), strict=True)
            ]
        rest *= shape
        if is_line := self._is_dead_line(region.members):
            rest += DEAD_LINE * sum(self.masses.values()) / self.cells.shape.area
        odds = self._odds[0] + self._odds[1] * (len(region.members) == 1)
        return Hypotheses(region, hypotheses, max(odds, LEAST_UNSIMULATED), shape, rest, is_line)

    def _is_dead_line(self, members: Array) -> bool:
        """Tell whether several cells fail alike, with no gap, up to an end of one row or column."""
        cells = self.cells
        lines = cells.row[members], cells.column[members]
        is_alike = (
            len(members) > 1 and (cells.syndrome[members] == cells.syndrome[members[0]]).all()
        )
        return bool(is_alike) and any(
            np.ptp(along) + 1 == len(members)
            and not np.ptp(across)
            and (along[0] == 0 or along[-1] == side - 1)
            for along, across, side in zip(lines, lines[::-1], cells.shape, strict=True)
        )

    def _compared(self, region: Region, cell: Cell) -> Iterator[tuple[_Table, Array, bool]]:
        rows, columns = self.cells.shape
        own, is_only = self._in_place.get(cell, ()), len(self.cells.observations) == 1
        if table := self._table(("own", cell), lambda: own, in_place=True):
            bands = bands_of(range(rows), rows), bands_of(range(columns), columns)
            yield table, region.counts(0, *bands, cell).fits(table.patterns), is_only
        position = self.position(cell)
        is_special = own or cell in self._fixed or 1 in (rows, columns)
        parity = (cell.row % 2, cell.column % 2) if self.alternates else None
        key = position, cell if is_special else parity
        if table := self._table(key, lambda: self._fitting(cell, position)):
            bands = bands_around(cell.row, rows), bands_around(cell.column, columns)
            is_exact = is_only and not table.entries[0].footprint.extends
            yield table, region.counts(0, *bands, cell).fits(table.patterns), is_exact

    def _fitting(self, cell: Cell, position: Position) -> Iterator[SignatureEntry]:
        """Yield the moved entries of the defects that can be in a cell, and were not simulated."""
        known = {(each.defect, each.corner) for each in self._in_place.get(cell, ())}
        limits = self.cells.shape if self._bounded else (np.inf, np.inf)
        for entry in self._moved(position):
            footprint = entry.footprint
            move = cell.row - footprint.cell.row, cell.column - footprint.cell.column
            can_move = (move[0] % 2, move[1] % 2) in footprint.parities
            has_others = all(
                0 <= at + step < limit
                for other in footprint.others
                for at, step, limit in zip(other, move, limits, strict=True)
            )
            is_placed = can_move if footprint.parities else move == (0, 0)
            if is_placed and has_others and (entry.defect, entry.corner) not in known:
                yield entry

    def _table(
        self, key: object, entries: Callable[[], Iterable[SignatureEntry]], in_place: bool = False
    ) -> _Table | None:
        if key not in self._tables:
            self._tables[key] = None
            if failing := [each for each in entries() if each.footprint.reads]:
                numbers = {each.footprint: 0 for each in failing}
                numbers = {each: at for at, each in enumerate(numbers)}
                bands = (bands_of(range(side), side) for side in self.cells.shape)
                self._tables[key] = _Table(
                    failing,
                    np.array([each.share for each in failing]),
                    np.array([numbers[each.footprint] for each in failing]),
                    self._maker.in_place([*numbers], *bands)
                    if in_place
                    else self._maker.moved([*numbers]),
                )
        return self._tables[key]

    def _places(self, region: Region) -> Iterator[CellSpan]:
        cells, members = self.cells, region.members
        spans = (
            _stretches(lines[members], cells.reads[members], cells.syndrome[members], side)
            for lines, side in zip((cells.row, cells.column), cells.shape, strict=True)
        )
        for rows, columns in product(*spans):
            yield CellSpan(Cell(sum(rows) // 2, sum(columns) // 2), rows, columns)


def _stretches(lines: Array, reads: Array, syndromes: Array, side: int) -> list[tuple[int, int]]:
    """Return the first and last line of each stretch in which a defect would look the same."""
    if side <= ALL_PLACES:
        return [(at, at) for at in range(side)]
    low, high = max(int(lines.min()) - 1, 0), min(int(lines.max()) + 2, side)
    present, index = np.unique(lines, return_inverse=True)
    tried = np.union1d(present, present + 1)
    tried = tried[(tried > low) & (tried < high)]

    def steps(values: Array) -> Array:
        sums = np.append(np.bincount(index, values), 0)
        found = [
            present.searchsorted(each).clip(max=len(present) - 1) for each in (tried, tried - 1)
        ]
        now, before = (
            sums[np.where(present[at] == tried - back, at, -1)] for back, at in enumerate(found)
        )
        return np.asarray(abs(now - before))

    change = steps(reads) + (steps(mixed(syndromes) % np.uint64(1 << 20)) > 0)
    strongest = tried[np.argsort(-change, kind="stable")[: min(_CHANGES, (change > 0).sum())]]
    cuts = {
        low,
        high,
        1,
        side - 1,
        *(at + step for at in strongest.tolist() for step in (-1, 0, 1)),
    }
    return [(a, b - 1) for a, b in pairwise(sorted(at for at in cuts if low <= at <= high))]
