"""Goel's Table 2, and the rule that puts our fault primitives into its terms."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from faultsim.memory.dictionary import Row
from faultsim.memory.primitives import FaultPrimitive
from faultsim.memory.states import Cell
from faultsim.papers.plots.matrix import Entry, Matrix

SA0, SA1, IRF, WDF0, WDF1 = "SA0", "SA1", "IRF", "WDF(0,0)", "WDF(1,1)"


class Fault(NamedTuple):
    """A fault by the paper's name, or else by ours. Only a disturb has an aggressor."""

    name: str
    victim: Cell
    aggressor: Cell | None = None

    @property
    def place(self) -> str:
        return " by ".join(named(cell) for cell in (self.victim, self.aggressor) if cell)


def named(cell: Cell) -> str:
    return f"C({cell.row},{cell.column})"


def _at(name: str, *cells: Cell) -> tuple[Fault, ...]:
    return tuple(Fault(name, cell) for cell in cells)


def _disturbs(victim: Cell, *aggressors: Cell) -> tuple[Fault, ...]:
    return tuple(Fault(name, victim, each) for name in (WDF1, WDF0) for each in aggressors)


# The paper does not define a and b. We take a for every row but 0, and b for every row but 0 and 1.
_C00, _C01, _C10, _CB0 = Cell(0, 0), Cell(0, 1), Cell(1, 0), Cell(2, 0)
_CA0 = (_C10, _CB0)
_PRINTED = {
    (1,): _disturbs(_C10, _CB0) + _at(IRF, _CB0),
    (2,): _disturbs(_C10, _C00) + _disturbs(_C00, _C10) + _at(IRF, _C00, _C10),
    (3,): _disturbs(_C00, *_CA0) + _at(IRF, *_CA0),
    (4,): _disturbs(_C00, _CB0) + _at(IRF, _CB0),
    (5, 15): _at(SA0, _C00),
    (6, 19): _at(SA1, _C00),
    (7,): _at(SA0, *_CA0),
    (8,): _at(SA1, *_CA0),
    (9,): _at(SA0, _C00) + _at(IRF, *_CA0),
    (10,): _at(SA1, _C00) + _at(IRF, *_CA0),
    (11, 16): _at(SA0, _C00, _C01),
    (12, 18): _at(SA0, _C00) + _at(SA1, _C01),
    (13, 20): _at(SA1, _C00) + _at(SA0, _C01),
    (14, 22): _at(SA1, _C00, _C01),
    (17,): (Fault(WDF0, _C10, _C00), *_at(IRF, _C00)),
    (21,): (Fault(WDF1, _C10, _C00), *_at(IRF, _C00)),
}
TABLE_2 = {
    f"B{number}": faults
    for number, faults in sorted((n, faults) for row, faults in _PRINTED.items() for n in row)
}

RULE = (
    "SA0 is <0w1/0/-> and SA1 is <1w0/1/->; a read that gives the stuck value is part of it. "
    "IRF is <0r0/0/1> or <1r1/1/0>, also if it needs a value in another cell. "
    "WDF(0,0) is <xw0;1/0/-> and WDF(1,1) is <xw1;0/1/->. Any other primitive keeps our name."
)
_SINGLE = {"<0w1/0/->": SA0, "<1w0/1/->": SA1}


def faults_of(rows: Iterable[Row]) -> dict[Fault, Row]:
    """One defect's faults by `RULE`, each with the first of the rows that show it."""
    every = [(_fault(row, row.fp), row, row.fp) for row in rows if row.fp and row.minimal]
    stuck = {(fault.victim, fault.name) for fault, *_ in every}
    found: dict[Fault, Row] = {}
    for fault, row, fp in every:
        if (fault.victim, f"SA{FaultPrimitive.parse(fp).output}") not in stuck:
            found.setdefault(fault, row)
    return found


def matrix_of(printed: Mapping[str, Sequence[Fault]], rows: Sequence[Row]) -> Matrix:
    """For each defect and kind of fault: how many of the `printed` ones we find, and others."""
    names = SA0, SA1, IRF, WDF0, WDF1

    def entry(name: str, theirs: set[Fault], ours: set[Fault]) -> Entry:
        theirs, ours = (
            {each for each in faults if name == (each.name if each.name in names else "other")}
            for faults in (theirs, ours)
        )
        more = f" +{len(ours - theirs)}" if ours - theirs else ""
        if not theirs:
            return Entry(more.strip(), 0)
        return Entry(f"{len(ours & theirs)}/{len(theirs)}{more}", 1 if theirs <= ours else 0.35)

    matrix = {}
    for label, theirs in printed.items():
        ids = label, f"bridge:{label.lower()}"
        ours = faults_of(row for row in rows if row.defect in ids)
        matrix[label] = {name: entry(name, {*theirs}, {*ours}) for name in (*names, "other")}
    return matrix


def cells_of(row: Row) -> tuple[Cell, Cell | None]:
    """The faulty cell, and the aggressor if there is one."""
    pairs = (row.victim_row, row.victim_column), (row.aggressor_row, row.aggressor_column)
    victim, aggressor = (None if r is None or c is None else Cell(r, c) for r, c in pairs)
    return victim or Cell(row.row or 0, row.column or 0), aggressor


def _fault(row: Row, fp: str) -> Fault:
    primitive, (victim, aggressor) = FaultPrimitive.parse(fp), cells_of(row)
    sequence = primitive.sequence
    if primitive.victim is None:
        name = IRF if primitive.single_family == IRF else _SINGLE.get(fp, primitive.name)
        return Fault(name, victim)
    is_write = sequence.operations and not sequence.ends_in_read
    if is_write and primitive.state == str(sequence.final):
        return Fault((WDF0, WDF1)[sequence.final], victim, aggressor)
    return Fault(primitive.name, victim, aggressor)


def listed(faults: Iterable[Fault]) -> str:
    places = defaultdict(list)
    for fault in sorted(faults, key=lambda fault: (fault.name, fault.place)):
        places[fault.name].append(fault.place)
    return "; ".join(f"{name} in {', '.join(at)}" for name, at in places.items()) or "none"
