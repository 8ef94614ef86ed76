"""The dictionary condensed for reading: each size range with the faults that it gives."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from faultsim.campaign.results import TaskResult
from faultsim.devices.defects import format_size
from faultsim.memory.dictionary import FAULT, LUMP, WEAK, Row
from faultsim.memory.sequences import SensitizingSequence

COMPUTE_ONLY = "compute only"
IN_THIS_CELL = "compute only in this cell"


class Range(NamedTuple):
    """`faults` are labels, each with its detectability or else its outcome."""

    sizes: str
    faults: list[tuple[str, str]]


class Fault(NamedTuple):
    """`notation` is a primitive or a sequence, if there is one, and `words` says the rest."""

    notation: str
    words: str
    grade: str  # Its detectability, or else its outcome.


class FaultClass(NamedTuple):
    """The faults that one defect gives over one range of sizes (Hamdioui 2019)."""

    size_from: float
    size_to: float
    faults: list[Fault]


class DefectFreeRate(NamedTuple):
    """How often a sequence gives a fault with no defect. None if no sample could be solved."""

    row: int
    column: int
    background: str
    corner: str
    sequence: str
    rate: float | None = None
    low: float | None = None
    high: float | None = None


def defect_free_rates(results: Iterable[TaskResult]) -> list[DefectFreeRate]:
    return [
        DefectFreeRate(each.row, each.column, each.background, each.corner, sequence, *(rate or ()))
        for each in results
        for sequence, rate in each.rates.items()
    ]


def percent(share: float) -> str:
    """Three digits, and more where those would round to certainty."""
    return f"{100 * share:.{6 if 0.999 < share < 1 else 3}g}%"


def defect_labels(results: Sequence[TaskResult]) -> list[str]:
    """Each defect's id, with its cell, background and corner where those differ between them."""
    cells = len({(result.row, result.column) for result in results if not result.block}) > 1
    backgrounds = len({result.background for result in results}) > 1
    corners = len({result.corner for result in results}) > 1
    return [
        result.defect
        + (f" ({result.row}, {result.column})" if cells and not result.block else "")
        + (f" {result.background}" if backgrounds else "")
        + (f" {result.corner}" if corners else "")
        for result in results
    ]


def essential_rows(result: TaskResult) -> Iterator[Row]:
    """The rows that no shorter sequence of the campaign accounts for.

    A fault that is easy to detect is not accounted for by one that is hard to detect.
    """
    listed = set(result.sequences)
    index_of = {size: index for index, size in enumerate(result.sizes)}
    parts = {
        name: {str(part) for part in SensitizingSequence.parse(name, result.levels).parts()}
        for name in {row.sequence for row in result.rows if row.minimal is False}
    }

    def indices(row: Row) -> range:
        return range(index_of[row.size_from], index_of[row.size_to] + 1)

    easy: dict[object, set[int]] = defaultdict(set)
    for row in (row for row in result.rows if row.detectability == "ETD"):
        easy[row.sequence, _cells(row)[0]].update(indices(row))
    for row in result.rows:
        if row.minimal is not False or not parts[row.sequence] <= listed:
            yield row
        elif row.detectability == "ETD":
            keys = ((part, _cells(row)[0]) for part in parts[row.sequence])
            new = set(indices(row)).difference(*(easy[key] for key in keys))
            for shown, run in groupby(indices(row) if new else (), new.__contains__):
                sizes = [result.sizes[index] for index in run]
                if shown:
                    yield row._replace(size_from=sizes[0], size_to=sizes[-1])


def _cells(row: Row) -> tuple[str, str | None]:
    """The faulty cell, and the aggressor."""
    faulty = (
        (row.row, row.column) if row.victim_row is None else (row.victim_row, row.victim_column)
    )
    aggressor = row.aggressor_row, row.aggressor_column
    return "({},{})".format(*faulty), None if None in aggressor else "({},{})".format(*aggressor)


def _joined(rows: Iterable[Row], sizes: Sequence[float]) -> Iterator[tuple[Row, str]]:
    """Adjacent rows of one finding, all certain or all not, as one; and their probabilities."""
    before = dict(zip(sizes[1:], sizes, strict=False))
    groups: list[list[Row]] = []
    ending: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        certain = (row.probability or 1) == 1
        finding = (
            row.sequence,
            row.fp,
            row.name,
            *_cells(row),
            row.harms,
            row.addresses,
            row.fails_in == "compute",
            certain,
        )
        if (group := ending.pop((*finding, before.get(row.size_from)), None)) is None:
            groups.append(group := [])
        group.append(row)
        ending[*finding, row.size_to] = group
    for group in groups:
        odds = sorted(row.probability or 1 for row in group)
        ends = " to ".join(dict.fromkeys(map(percent, (odds[0], odds[-1]))))
        if rate := group[0].defect_free_rate:
            ends += f"; {percent(rate)} fail with no defect"
        yield group[0]._replace(size_to=group[-1].size_to), f" ({ends})" * bool(odds[0] < 1 or rate)


def escape_of(row: Row, result: TaskResult) -> str | None:
    """How far the row is known to escape the memory sequences."""
    if row.fails_in != "compute":
        return None
    return IN_THIS_CELL if result.own_cell_only else COMPUTE_ONLY


def fault_label(row: Row, result: TaskResult) -> str:
    return " ".join(_named(row, result)).lstrip()


def _named(row: Row, result: TaskResult) -> tuple[str, str]:
    if row.fp:
        escape = escape_of(row, result)
        return row.fp, f"{row.name}" + (f" [{escape}]" if escape else "")
    if row.outcome == FAULT:
        return "", f"{row.name} ({row.sequence.partition('_')[2] or 'read'})"
    return row.sequence, row.name or row.outcome


def classes_of(result: TaskResult) -> list[FaultClass]:
    """Essential rows grouped by size range. Weak rows show only for a defect with no fault."""
    rows = list(essential_rows(result))
    if any(row.outcome == FAULT for row in rows):
        rows = [row for row in rows if row.outcome != WEAK]
    grouped: dict[tuple[float, float], dict[Fault, list[Row]]] = {}
    for row, odds in _joined(rows, result.sizes):
        faults = grouped.setdefault((row.size_from, row.size_to), {})
        notation, words = _named(row, result)
        fault = Fault(notation, words + odds, row.detectability or row.outcome)
        faults.setdefault(fault, []).append(row)
    return [
        FaultClass(*span, [f._replace(words=f.words + places(same)) for f, same in faults.items()])
        for span, faults in sorted(grouped.items())
    ]


def ranges_of(result: TaskResult) -> list[Range]:
    return [
        Range(
            _span(low, high, result),
            [(f"{notation} {words}".lstrip(), grade) for notation, words, grade in faults],
        )
        for low, high, faults in classes_of(result)
    ]


def places(rows: Sequence[Row]) -> str:
    """Which cells have the fault and which cause it, unless that is the defective cell alone."""
    home = f"({rows[0].row},{rows[0].column})"
    victims, aggressors = (
        [*filter(None, dict.fromkeys(each))] for each in zip(*map(_cells, rows), strict=True)
    )

    def listed(word: str, cells: list[str]) -> str:
        if cells in ([], [home]):
            return ""
        if word == "in" and any(row.harms == LUMP for row in rows):
            return " in lumped cells" if all(r.harms == LUMP for r in rows) else " in many cells"
        return f" {word} {len(cells)} cells" if len(cells) > 2 else f" {word} {' '.join(cells)}"

    lines = {line for row in rows if row.harms for line in row.harms.split("-and-")} - {LUMP}
    pairs = [*dict.fromkeys(row.addresses or "" for row in rows)]
    at = f" at rows {' '.join(pairs[:3])}{' ...' * (len(pairs) > 3)}" if all(pairs) else ""
    whole = f" [whole {' and '.join(sorted(lines, reverse=True))}]" if lines else ""
    return listed("in", victims) + listed("by", aggressors) + at + whole


def size_digits(sizes: Sequence[float]) -> int:
    """A fine grid needs more digits to keep its sizes apart."""
    return 6 if any(b - a <= 0.02 * min(abs(a), abs(b)) for a, b in pairwise(sizes)) else 3


def _span(low: float, high: float, result: TaskResult) -> str:
    unit = "" if result.unit == "ohm" else result.unit
    ends = dict.fromkeys(format_size(size, unit, size_digits(result.sizes)) for size in (low, high))
    return (" - " if low > 0 else " to ").join(ends)
