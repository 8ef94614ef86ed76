"""Cutting a large log into units that are matched apart, and each kind of unit only once."""

from typing import NamedTuple

import numpy as np

from faultsim.analysis.diagnosis.clusters import REACH, clusters_of
from faultsim.analysis.diagnosis.failing_cells import Array, FailingCells

FEW_CELLS = 500  # A log, or an array, with no more than these is matched die by die.
CROWDED = 0.02  # Where more of a die's cells fail, being neighbours says nothing.
_LONG = 32
_GAP = 6  # Random reads leave holes in a failing line.
_EDGE = 8  # Further from the array's edges, all places are alike.


class Units(NamedTuple):
    """`examples` has a die for each kind of unit, which is a copy of the cells `originals`.

    For each of the log's wanted cells, `unit` is its number and `twin` its cell in `examples`.
    """

    examples: FailingCells
    originals: Array
    unit: Array
    twin: Array


class _Runs(NamedTuple):
    """Cells along their rows or columns: each one's run, its place in it, and the run's length."""

    order: Array
    run: Array
    place: Array
    length: Array


def _runs(cells: FailingCells, axis: int, gap: int) -> _Runs:
    order, keys = (np.arange(len(cells)), cells.keys) if axis else cells.by_column
    starts = (np.diff(keys, prepend=-gap - 1) > gap) | (
        np.diff(keys // cells.shape[axis], prepend=-1) > 0
    )
    run = np.cumsum(starts) - 1
    place = np.arange(len(run)) - np.flatnonzero(starts)[run]
    return _Runs(order, run, place, np.bincount(run)[run])


def _in_lines(cells: FailingCells, least: Array | int) -> Array:
    found, wanted = np.zeros(len(cells), bool), np.broadcast_to(least, len(cells))
    for runs in (_runs(cells, axis, 1) for axis in (0, 1)):
        found[runs.order] |= runs.length >= wanted[runs.order]
    return found


def pivots_of(cells: FailingCells) -> Array:
    """The cells to try footprints on. Of a long line: its ends, and a few of each syndrome."""
    in_line, kept = np.zeros((2, len(cells)), bool)
    for order, run, place, length in (_runs(cells, axis, REACH + 1) for axis in (0, 1)):
        is_long = length >= _LONG
        own, kinds = (
            order[is_long],
            run[is_long] * (len(cells) + 2) + cells.syndrome[order[is_long]],
        )
        in_line[own] = True
        kept[order[is_long & ((place <= REACH) | (length - place <= REACH + 1))]] = True
        by_kind = np.argsort(kinds, kind="stable")
        _, firsts, counts = np.unique(kinds[by_kind], return_index=True, return_counts=True)
        for step in (0, counts // 2, counts - 1):
            kept[own[by_kind[firsts + step]]] = True
    return np.asarray(kept | ~in_line)


def units_of(cells: FailingCells, wanted: Array, reach: int, cut: bool) -> Units:
    """`reach` is the furthest apart that one footprint's cells lie."""
    at = np.flatnonzero(wanted)
    unit = np.unique(_divided(cells, at, reach), return_inverse=True)[1]
    order = np.argsort(unit, kind="stable")
    starts = unit[order].searchsorted(np.arange(unit.max() + 1))
    _, examples, kind = np.unique(
        _keys(cells, at[order], unit[order], starts, cut), return_index=True, return_inverse=True
    )
    sizes = np.bincount(unit)[examples]
    firsts = np.cumsum(sizes) - sizes
    originals = at[order[np.repeat(starts[examples] - firsts, sizes) + np.arange(sizes.sum())]]
    twin = np.empty(len(at), np.int64)
    twin[order] = np.arange(len(at)) + (firsts[kind] - starts)[unit[order]]
    dies = np.repeat(np.arange(len(examples)), sizes)
    return Units(cells.regrouped(originals, dies), originals, unit, twin)


def _divided(cells: FailingCells, at: Array, reach: int) -> Array:
    area = cells.shape.area
    if min(len(at), area) <= FEW_CELLS:
        return np.asarray(cells.die[at])
    counts = np.bincount(cells.die, minlength=cells.dies)
    scattered = np.bincount(cells.die[~_in_lines(cells, _LONG)], minlength=cells.dies)
    is_crowded = (scattered > max(CROWDED * area, FEW_CELLS / 2))[cells.die]
    # The longest run that chance gives in one die of a hundred.
    longest = np.log(100 * counts.clip(1)) / -np.log((counts / area).clip(1e-9, 0.8))
    is_alone = (is_crowded & ~_in_lines(cells, longest[cells.die]))[at]
    links = []
    for order, run, _, length in (_runs(cells, axis, _GAP) for axis in (0, 1)):
        joined = (np.diff(run) == 0) & (length[1:] > _GAP) & ~is_crowded[order[1:]]
        links.append((order[1:][joined], order[:-1][joined]))
    found = -1 - np.arange(len(at))
    if not is_alone.all():
        found[~is_alone] = clusters_of(cells, at[~is_alone], links, min(max(reach, REACH), _EDGE))
    return found


def _keys(cells: FailingCells, at: Array, unit: Array, starts: Array, cut: bool) -> Array:
    """Equal for units with the same syndromes, shape, parity and nearness to the edges."""
    parts = [cells.syndrome[at], cells.nearness_to_the_end(at) if cut else at * 0]
    for place, side in ((cells.row[at], cells.shape.rows), (cells.column[at], cells.shape.columns)):
        low, high = (each.reduceat(place, starts)[unit] for each in (np.minimum, np.maximum))
        parts += [place - low, low % 2, low.clip(max=_EDGE), (side - 1 - high).clip(max=_EDGE)]
    keys = np.zeros(len(at), np.uint64)
    for part in parts:
        keys = (keys + part.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(31)
    return np.add.reduceat(keys, starts)
