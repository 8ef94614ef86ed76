"""Goel, Raghuvanshi and Monpara: the faults of a 2TG1M array's bridges, gates and doping."""

from collections.abc import Callable, Iterator, Sequence

from faultsim.memory.dictionary import Row
from faultsim.memory.primitives import FaultPrimitive
from faultsim.memory.states import Cell
from faultsim.papers.claims import Claim, Workspace, exact, qualitative
from faultsim.papers.goel.causes import Examiner, Trial, trial_for, trial_of
from faultsim.papers.goel.march import march_claims
from faultsim.papers.goel.table import (
    IRF,
    RULE,
    TABLE_2,
    WDF0,
    WDF1,
    Fault,
    cells_of,
    faults_of,
    listed,
)
from faultsim.spice.session import Session
from faultsim.spice.toolchain import find_ngspice
from faultsim.workflows.preparation import prepare_rigs
from faultsim.workflows.runs import campaign_of

# For a defect's id, why these faults are missing or extra.
Why = Callable[[str, Sequence[tuple[Fault, Trial]]], list[str]]

_CELL = Cell(0, 0)
_OTHER_CIRCUIT = "The paper gives no parameters of its device or its circuit; ours are our own."


def claims(workspace: Workspace) -> list[Claim]:
    folder, found = workspace.run("goel"), list[Claim]()
    campaign, rows = campaign_of(folder), list(folder.rows())
    with Session(find_ngspice()) as session:
        for drivers, rig in prepare_rigs(campaign, session, workspace.progress).items():
            why = Examiner(campaign.at(drivers), rig, session).why
            found += bridges(drivers, [row for row in rows if row.corner == drivers], why)
    found += gates(list(workspace.run("goel-gates").rows()))
    doped = workspace.run("goel-doping")
    sizes = sorted({size for each in campaign_of(doped).selections for size in each.sizes})
    return [*found, *doping(list(doped.rows()), sizes), *march_claims(workspace)]


def bridges(drivers: str, rows: Sequence[Row], why: Why) -> Iterator[Claim]:
    whole = 0
    for label, theirs in TABLE_2.items():
        defect, title = f"bridge:{label.lower()}", f"Table 2, {drivers}: {label}"
        ours = faults_of(row for row in rows if row.defect == defect)
        missing = [(fault, trial_for(fault)) for fault in theirs if fault not in ours]
        shared, whole = listed(ours.keys() & {*theirs}), whole + (not missing)
        reason = " ".join(f"No {sentence}" for sentence in why(defect, missing))
        yield qualitative(title, listed(theirs), shared, not missing, reason)
        if extra := [(fault, trial_of(row)) for fault, row in ours.items() if fault not in theirs]:
            others = listed(fault for fault, _ in extra)
            yield exact(f"{title}, other faults", "none", others, " ".join(why(defect, extra)))
    yield exact(
        f"Table 2, {drivers}: bridges that give all their faults",
        len(TABLE_2),
        whole,
        f"See each bridge. {RULE}",
    )


def gates(rows: Sequence[Row]) -> Iterator[Claim]:
    for gate in ("tg1", "tg2"):
        # A good read has no row.
        reads = {"0r0": "0", "1r1": "1"} | {
            row.sequence: FaultPrimitive.parse(row.fp).output
            for row in rows
            if row.defect == f"stuck-open:{gate}" and row.fp and "r" in row.sequence
            if cells_of(row) == (_CELL, None)
        }
        yield qualitative(
            f"With the gate {gate} stuck open, the cell always reads 0",
            "0",
            ", ".join(f"a {sequence[0]} reads {output}" for sequence, output in reads.items()),
            {*reads.values()} == {"0"},
            _OTHER_CIRCUIT,
        )
    ours = faults_of(row for row in rows if row.defect == "stuck-on:both")
    for what, names in (("an incorrect read", (IRF,)), ("a write disturb", (WDF0, WDF1))):
        found = [fault for fault in ours if fault.name in names]
        yield qualitative(
            f"Both gates of C(0,0) stuck on give {what}",
            ", ".join(names),
            listed(found),
            {fault.name for fault in found} == {*names},
            _OTHER_CIRCUIT,
        )


def doping(rows: Sequence[Row], sizes: Sequence[float]) -> Iterator[Claim]:
    """A cell is stuck if three writes leave its old value, and slow if three do what one cannot."""

    def ends_in(sequence: str, size: float) -> str:
        for row in rows:
            if row.fp and row.sequence == sequence and row.size_from <= size <= row.size_to:
                return FaultPrimitive.parse(row.fp).state
        return sequence[-1]

    def span(found: Sequence[float]) -> str:
        ends = (f"{size:+.0%}" for size in (*found[:1], *found[-1:]))
        return " to ".join(dict.fromkeys(ends)) or "no size"

    for old, new, side in (("0", "1", "Too little"), ("1", "0", "Too much")):
        once, thrice = f"{old}w{new}", old + f"w{new}" * 3
        faults = {
            f"stuck-at-{old}": [size for size in sizes if ends_in(thrice, size) == old],
            f"slow-write-{new}": [
                size for size in sizes if ends_in(once, size) != new == ends_in(thrice, size)
            ],
        }
        for name, found in faults.items():
            agrees = any((size > 0) == (new == "0") for size in found)
            why = (
                "Doping scales only the speed of our device, in both directions alike, so it is "
                f"too little that gives this. The sizes run from {span(sizes)}."
                if found and found[-1] < 0
                else _OTHER_CIRCUIT
            )
            yield qualitative(
                f"{side} doping gives {name}", "yes", f"at {span(found)}", agrees, why
            )
