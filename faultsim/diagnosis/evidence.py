"""Fail logs by cell, and how well a signature agrees with some of those cells.

A log is compared in zones: bands of rows crossed with bands of columns. So the cost is the same
for any array, and a signature from a few rows and columns can speak for all of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from faultsim.base.errors import InputError
from faultsim.diagnosis.fail_log import Array, FailLog
from faultsim.diagnosis.signature import Footprint, by_start
from faultsim.faults.march import AddressOrder, MarchTest, Order, Shape
from faultsim.faults.sampling import alternates
from faultsim.faults.states import Cell, ReadOutput

# One wrong cell among many counts as this share of a zone that is wholly wrong.
STRAY = 0.3
# A defect acts along its own row and column, so a mismatch elsewhere counts this many times.
OFF_THE_LINES = 2

Bands = tuple[int, ...]  # The first line of each band, and then the number of lines.
Sources = list[list[int]]  # For each band, the operated lines that speak for it.
_Frozen = tuple[tuple[int, ...], ...]


class Observations:
    """One test's failing reads, in the order of their cells' numbers.

    A read's `operation` counts the test's reads alone, as `reads` lists them.
    """

    def __init__(self, test: MarchTest, log: FailLog, cell: Array, cells: int, down: bool) -> None:
        self.test, self.texts, self._down = test, log.observed_texts or ("",), down
        self.reads = [
            (element, position)
            for element, each in enumerate(test.elements)
            for position, operation in each.numbered.items()
            if operation.senses
        ]
        longest = max(each.count for each in test.elements)
        keys = np.array([element * longest + position for element, position in self.reads])
        operation = keys.searchsorted(log.element.astype(np.int64) * longest + log.position)
        order = np.lexsort((operation, cell))
        self.slot = (operation * len(self.texts) + log.observed)[order].astype(np.int32)
        self.starts = cell[order].searchsorted(np.arange(cells + 1))

    def failures_of(self, cell: int) -> list[tuple[int, int, str]]:
        """Return the element, position and observed value of each failing read of a cell."""
        slots = self.slot[self.starts[cell] : self.starts[cell + 1]].tolist()
        return [(*self.reads[s // len(self.texts)], self.texts[s % len(self.texts)]) for s in slots]

    def moment(self, operation: Array, row: Array, column: Array, shape: Shape) -> Array:
        """Return each read's element, rank in time and operation. Some orders have no rank: NaN."""
        steps = {
            AddressOrder.FAST_COLUMN: (shape.columns, 1),
            AddressOrder.FAST_ROW: (1, shape.rows),
        }
        down, elements = (
            {Order.UP: False, Order.DOWN: True, Order.ANY: self._down},
            self.test.elements,
        )
        slopes = np.array([steps.get(each.addressing, (np.nan, np.nan)) for each in elements])
        slopes = slopes * [[-1.0 if down[each.order] else 1.0] for each in elements]
        element = np.array(self.reads)[operation, 0]
        rank = slopes[element, 0] * row + slopes[element, 1] * column
        return np.array(np.broadcast_arrays(element, rank, operation))


class FailingCells:
    """The cells that fail any of some tests, in the order of die, row and column.

    Cells with the same `syndrome` fail the same reads.
    """

    def __init__(
        self, logs: Sequence[FailLog], tests: Sequence[MarchTest], shape: Shape, down: bool
    ) -> None:
        self.shape, self.dies = shape, len(logs[0].dies)
        if self.dies * shape.area >= 1 << 62:
            raise InputError("the log has too many dies for so large an array.", "Split it by die.")
        keys = [self.key(log.die, log.row, log.column) for log in logs]
        self.keys = np.unique(np.concatenate(keys))
        rest, self.column = np.divmod(self.keys, shape.columns)
        self.die, self.row = np.divmod(rest, shape.rows)
        self.observations = [
            Observations(test, log, self.keys.searchsorted(own), len(self), down)
            for test, log, own in zip(tests, logs, keys, strict=True)
        ]
        self.reads = sum((np.diff(each.starts) for each in self.observations), np.zeros(1, int))
        self.syndrome = np.zeros(len(self), np.uint64)
        for number, each in enumerate(self.observations):
            sums = np.append(
                np.uint64(0), mixed(np.full_like(each.slot, number), each.slot).cumsum()
            )
            self.syndrome += np.diff(sums[each.starts])

    def __len__(self) -> int:
        return len(self.keys)

    def key(self, die: Array, row: Array, column: Array) -> Array:
        """Return a number for each cell that rises with its die, row and column."""
        rows, columns = self.shape
        return np.asarray((die.astype(np.int64) * rows + row) * columns + column)

    def neighbours(self, at: Array, down: int, right: int) -> Array:
        """Return the index of the failing cell at an offset from each cell, or else -1."""
        row, column = self.row[at] + down, self.column[at] + right
        keys, (rows, columns) = self.key(self.die[at], row, column), self.shape
        found = self.keys.searchsorted(keys).clip(max=len(self) - 1)
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside & (self.keys[found] == keys), found, -1)

    @cached_property
    def ends(self) -> Array:
        """The moment of each die's last failure in the first test."""
        seen = self.observations[0]
        latest = seen.slot[seen.starts[1:] - 1] // len(seen.texts)
        moments = seen.moment(latest, self.row, self.column, self.shape)
        order = np.lexsort((*moments[::-1], self.die))
        return moments[:, order[self.die.searchsorted(np.arange(self.dies), "right") - 1]]

    def lead(self) -> Array:
        """Return a key that is equal for cells which the end of their log treats alike."""
        _, rank, last = self.ends[:, self.die]
        own = self.observations[0].moment(last.astype(int), self.row, self.column, self.shape)[1]
        return mixed(last, np.sign(np.nan_to_num(own - rank, nan=1)) + 1)


class Patterns(NamedTuple):
    """What some signatures say of each zone and read: a chance to fail, and the values allowed.

    A signature that depends on the array's first contents also has a pattern for each start.
    `owner` is a pattern's signature, and `surprise` minus the logarithm of its start's chance.
    """

    chance: Array
    allowed: Array
    owner: Array
    surprise: Array

    def merged(self) -> "Patterns":
        """Return the one pattern that allows whatever any of these does."""
        both = self.chance.mean(0, keepdims=True), self.allowed.max(0, keepdims=True)
        return Patterns(*both, np.zeros(1), np.zeros(1))


class LogFit(NamedTuple):
    """How a signature agrees with a log.

    `mismatch` counts the zones and reads in which they differ, and is 0 if the signature can give
    the log. `surprise` is minus the logarithm of the chance that its uncertain reads come out so.
    The rest count reads: failures that it cannot give, certain ones that are missing, possible ones
    that passed, and certain ones after the end of a log that was cut short.
    `partial` counts the mismatches that are in only some cells of a zone.
    """

    mismatch: float
    surprise: float
    unexplained: float
    missing: float
    spared: float
    late: float
    partial: float

    def agreement(self, reads: int) -> float:
        """Return the share of all failures, the logged `reads` and certain ones, that both have."""
        return (reads - self.unexplained) / (reads + self.missing)


class ZoneCounts(NamedTuple):
    """The failures of one test by zone, read and value, and the `cells` of each zone.

    `due` says whether the log goes on until a zone has had a read. `weight` is that of a mismatch.
    """

    failures: Array
    cells: Array
    due: Array
    weight: Array
    doubtful: Array

    def fits(self, patterns: Patterns) -> Array:
        """Return a row for each signature, with the fields of the `LogFit` of its best pattern."""
        chance, cells = patterns.chance, self.cells[:, None]
        failed = self.failures.sum(axis=2)
        given = np.einsum("pkot,kot->pko", patterns.allowed, self.failures)
        passed, certain = (cells - failed).clip(0), chance >= 1
        possible, unexplained = (chance > 0) & ~certain, failed - given
        missing = certain * (passed * self.due)
        wrong = (unexplained + missing) / cells.clip(1)
        mismatch = (wrong > 0) * (STRAY + (1 - STRAY) * wrong.clip(max=1)) * self.weight[:, None]
        as_seen = np.where(passed == 0, chance, np.where(failed == 0, 1 - chance, 0.5))
        counts = possible & ((cells > 0) & ~self.doubtful & (self.due | (failed > 0)))
        surprise = -np.log(np.where(counts, as_seen, 1))
        parts = mismatch, surprise, unexplained, missing, possible * (passed * self.due)
        late, partial = certain * (passed * ~self.due), (wrong > 0) & (wrong < 1)
        rows = np.column_stack([each.sum(axis=(1, 2)) for each in (*parts, late, partial)])
        rows[:, 1] += patterns.surprise
        order = np.lexsort((rows[:, 1], rows[:, 0], patterns.owner))
        return rows[order[np.diff(patterns.owner[order], prepend=-1) > 0]]


@dataclass(frozen=True)
class Region:
    """Failing cells of one die, which one defect is to explain. Any other cell counts as passing.

    Nothing is known of the cells `masked`. If the log is `cut`, nothing is known after its end.
    """

    cells: FailingCells
    members: Array
    masked: Array
    cut: bool

    @cached_property
    def _reads(self) -> list[tuple[Array, Array]]:
        """For each test, the cell and the slot of each failing read."""
        kept, found = np.setdiff1d(self.members, self.masked, assume_unique=True), []
        for seen in self.cells.observations:
            sizes = seen.starts[kept + 1] - seen.starts[kept]
            at = np.repeat(seen.starts[kept] - sizes.cumsum() + sizes, sizes) + np.arange(
                sizes.sum()
            )
            found.append((np.repeat(kept, sizes), seen.slot[at]))
        return found

    @cached_property
    def reads(self) -> int:
        return int(self.cells.reads[self.members].sum())

    def counts(self, test: int, rows: Bands, columns: Bands, defect: Cell) -> ZoneCounts:
        """Count the failures under one of the tests, in the zones around a defect."""
        cells, seen = self.cells, self.cells.observations[test]
        shape = (len(rows) - 1) * (len(columns) - 1), len(seen.reads), len(seen.texts)

        def zone(row: Array | int, column: Array | int) -> tuple[Array, Array]:
            down, right = (
                np.searchsorted(rows, row, "right"),
                np.searchsorted(columns, column, "right"),
            )
            return np.asarray(down - 1), np.asarray(right - 1)

        def number(at: Array) -> Array:
            down, right = zone(cells.row[at], cells.column[at])
            return np.asarray(down * (len(columns) - 1) + right)

        owner, slot = self._reads[test]
        failures = np.bincount(number(owner) * shape[1] * shape[2] + slot, minlength=np.prod(shape))
        failures = failures.reshape(shape).astype(np.float32)
        sizes = np.outer(np.diff(rows), np.diff(columns)).ravel()
        sizes = sizes - np.bincount(number(self.masked), minlength=shape[0])
        weight = np.full((len(rows) - 1, len(columns) - 1), OFF_THE_LINES, np.float32)
        down, right = zone(*defect)
        weight[down], weight[:, right] = 1, 1
        doubtful = failures[:, :, [text == ReadOutput.RANDOM for text in seen.texts]].any(axis=2)
        due = self._due(rows, columns) if self.cut else np.ones(shape[:2], bool)
        return ZoneCounts(
            failures, sizes.astype(np.float32), due, weight.ravel(), np.asarray(doubtful)
        )

    def _due(self, rows: Bands, columns: Bands) -> Array:
        seen, end = self.cells.observations[0], self.cells.ends[:, self.cells.die[self.members[0]]]
        every, due = np.arange(len(seen.reads)), np.True_
        for down in (np.array(rows[:-1]), np.array(rows[1:]) - 1):
            for right in (np.array(columns[:-1]), np.array(columns[1:]) - 1):
                corners = down[:, None, None], right[None, :, None]
                element, rank, read = seen.moment(every, *corners, self.cells.shape)
                sooner = (rank < end[1]) | ((rank == end[1]) & (read <= end[2]))
                due = due & ((element < end[0]) | ((element == end[0]) & sooner))
        return np.asarray(due).reshape(-1, len(every))


def bands_around(at: int, side: int) -> Bands:
    """Return seven bands: a line, its neighbours, both ends and the gaps. Some may be empty."""
    before, after = max(at - 1, 0), min(at + 2, side)
    return 0, min(1, before), before, at, at + 1, after, max(side - 1, after), side


def bands_of(operated: Sequence[int], side: int) -> Bands:
    """Return a band for each operated line, and one for each gap between them."""
    return tuple(sorted({*operated, *(at + 1 for at in operated), side}))


class PatternMaker:
    """Turns signatures into patterns for the values that one test's log has."""

    def __init__(self, seen: Observations) -> None:
        self._texts, self._alternates = seen.texts, alternates(seen.test)
        self._operations = {read: at for at, read in enumerate(seen.reads)}

    def in_place(self, footprints: Sequence[Footprint], rows: Bands, columns: Bands) -> Patterns:
        """Return patterns of signatures from the die's array. A gap is like either of its ends."""

        def sources(bands: Bands, operated: Sequence[int]) -> Sources:
            reach = range(1 + self._alternates)
            return [
                [first]
                if first in operated
                else [at for step in reach for at in (first - 1 - step, end + step)]
                for first, end in pairwise(bands)
            ]

        return self._patterns(
            footprints, lambda each: (sources(rows, each.rows), sources(columns, each.columns))
        )

    def moved(self, footprints: Sequence[Footprint]) -> Patterns:
        """Return patterns for the zones that `bands_around` gives, wherever the defect is."""
        found = self._patterns(footprints, lambda each: (_moved(each, 0), _moved(each, 1)))
        if self._alternates:  # A cell further off may be of either colour.
            far = ~np.outer(*[abs(np.arange(-3, 4)) < 2] * 2).ravel()
            fails = found.chance[:, far].max(axis=2, keepdims=True) > 0
            found.chance[:, far], found.allowed[:, far] = fails / 2, fails[..., None]
        return found

    def _patterns(
        self,
        footprints: Sequence[Footprint],
        sources: Callable[[Footprint], tuple[Sources, Sources]],
    ) -> Patterns:
        found = [
            (*self._pattern(replace(each, reads=reads), *sources(each)), at, -np.log(chance))
            for at, each in enumerate(footprints)
            for reads, chance in ((each.reads, 1), *by_start(each.reads).items())
        ]
        return Patterns(*map(np.array, zip(*found, strict=True)))

    def _pattern(
        self, footprint: Footprint, rows: Sources, columns: Sources
    ) -> tuple[Array, Array]:
        lines, count = (footprint.rows, footprint.columns), len(self._operations)
        grid = np.zeros((*map(len, lines), count, 1 + len(self._texts)), np.float32)
        for read in footprint.reads:
            at = lines[0].index(read.cell.row), lines[1].index(read.cell.column)
            chance = 1 if read.is_certain else min(max(read.chance, 0.005), 0.995)
            values = (_can_give(read.values, text) for text in self._texts)
            grid[*at, self._operations[read[:2]]] = (chance, *values)
        members = _members(*(tuple(map(tuple, each)) for each in (rows, columns)), *lines)
        sums = members @ grid.reshape(members.shape[1], -1)
        grid = (sums / members.sum(1, keepdims=True).clip(1)).reshape(-1, count, grid.shape[-1])
        return grid[..., 0], grid[..., 1:] > 0


@lru_cache(256)
def _members(rows: _Frozen, columns: _Frozen, *operated: tuple[int, ...]) -> Array:
    """Return a row for each zone, with a 1 for each operated cell that speaks for it."""
    down, across = (
        np.array([[at in own for at in lines] for own in sources], np.float32)
        for sources, lines in zip((rows, columns), operated, strict=True)
    )
    return np.kron(down, across)


def _moved(footprint: Footprint, axis: int) -> Sources:
    """Return the lines of a signature that speak for each of the seven bands around its defect."""
    own, operated = footprint.cell[axis], (footprint.rows, footprint.columns)[axis]
    joined = {cell[axis] for cell in footprint.others}
    sides = [at for at in operated if at < own], [at for at in operated if at > own]
    plain = [[at for at in side if at not in joined and footprint.extends] for side in sides]
    far = plain[0] or plain[1], plain[1] or plain[0]
    near = sides[0][-1:] or far[0], sides[1][:1] or far[1]
    return [far[0][:1], far[0], near[0], [own], near[1], far[1], far[1][-1:]]


def mixed(*parts: Array) -> Array:
    """Return a hash of each row of some columns of whole numbers. A sum of those hashes a set."""
    keys = np.zeros(len(parts[0]), np.uint64)
    for part in parts:
        keys = (keys + part.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(31)
    return keys


def _can_give(values: tuple[str, ...], text: str) -> bool:
    if text == ReadOutput.RANDOM:
        # U1-2 is where a read of a multilevel cell cannot tell two levels apart.
        return len(values) > 1 or "-" in values[0]
    return not {*values}.isdisjoint(text.split("|"))
