"""A diagnosis dictionary and a log's findings, as records for JSON, CSV and the terminal."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from faultsim.analysis.diagnosis.entries import Entry, is_recoverable
from faultsim.analysis.diagnosis.findings import Candidate, Findings
from faultsim.analysis.diagnosis.signature import Read
from faultsim.memory.march.elements import MarchTest
from faultsim.memory.states import Cell
from faultsim.sheets import write_sheet
from faultsim.workflows.diagnosis.diagnosing import Diagnosed
from faultsim.workflows.march.floor import operation_label

Record = dict[str, Any]

MOST_CELLS = 10  # That a finding lists.
MOST_READS = 20  # That a cell lists.
SIGNATURE_COLUMNS = (
    *("group", "defect", "kind", "row", "column", "corner", "size_from", "size_to", "unit"),
    *("faults", "signature"),
)
FINDING_COLUMNS = (
    *("finding", "die", "row", "column", "cells", "reads", "defect", "kind", "corner"),
    *("size_from", "size_to", "unit", "probability", "faults", "others"),
)


def entry_record(entries: Sequence[Entry], cell: Cell) -> Record:
    first = entries[0]
    row, column = (None, None) if first.in_periphery else cell
    return {
        **{"defect": first.defect, "kind": first.kind, "row": row, "column": column},
        **{"corner": first.corner, "size_from": first.size_from, "size_to": entries[-1].size_to},
        "unit": first.unit,
        "faults": list(dict.fromkeys(name for entry in entries for name in entry.faults)),
    }


def read_record(test: MarchTest, read: Read) -> Record:
    where = {"element": test.label(read.element), "operation": read.position + 1}
    values = {"expected": read.expected, "values": read.values, "probability": read.chance}
    return where | read.cell._asdict() | values


def signature_text(test: MarchTest, reads: Iterable[Read]) -> str:
    """As in M2.1 r0 (1, 1)=1. A read that a repetition makes again is counted."""
    firsts: dict[object, Read] = {}
    counts = Counter[object]()
    for read in reads:
        element = test.elements[read.element]
        repeats = len(element.operations) > len(element.items)
        what = element.operations[read.position] if repeats else read.position
        firsts.setdefault(same := (read.element, what, read.cell, read.values), read)
        counts[same] += 1
    cells: dict[str, list[str]] = {}
    for key, read in firsts.items():
        label = operation_label(test, read[:2]) + f" x{counts[key]}" * (counts[key] > 1)
        cells.setdefault(label, []).append(
            f"({read.cell.row},{read.cell.column})={'|'.join(read.values)}"
        )
    return "; ".join(f"{label} {' '.join(own)}" for label, own in cells.items())


def signature_rows(test: MarchTest, groups: Sequence[Sequence[Entry]]) -> Iterator[Record]:
    for number, group in enumerate(groups, 1):
        text = signature_text(test, group[0].footprint.reads)
        for entry in group:
            yield {"group": number, "signature": text} | entry_record([entry], entry.footprint.cell)


def finding_record(found: Diagnosed, findings: Findings, number: int) -> Record:
    cells, die = findings.cells, int(findings.cells.die[findings.first_cell[number]])
    count, reads = int(findings.sizes[number]), int(findings.reads[number])
    listed = [
        {
            "row": int(cells.row[at]),
            "column": int(cells.column[at]),
            "failures": [
                f"{operation_label(found.test, (element, position))}={observed}"
                for element, position, observed in cells.failures_of(at)[:MOST_READS]
            ],
        }
        for at in findings.members(number)[:MOST_CELLS]
    ]
    head = {"finding": number + 1, "die": found.dies[die]}
    candidates = [
        head | _candidate(found, each, f"{_many(reads, 'failing read')} in {_many(count, 'cell')}")
        for each in findings.candidates(number)
    ]
    return head | {
        **{"unknown": not candidates, "truncated": bool(findings.cut[die]), "reads": reads},
        **{"cell_count": count, "cells": listed, "candidates": candidates},
    }


def _candidate(found: Diagnosed, candidate: Candidate, explained: str) -> Record:
    possible, certain = candidate.absent
    against = [f"{_many(possible, 'read')} that it may fail passed"] * bool(possible)
    against += [f"it fails {_many(certain, 'read')} after the log's end"] * bool(certain)
    return entry_record(candidate.entries, candidate.cell) | {
        **{"rows": candidate.rows, "columns": candidate.columns},
        "probability": round(candidate.probability, 6),
        "recoverable": is_recoverable(candidate.faults, found.levels),
        "fabrication": found.steps.get(candidate.entries[0].kind) or None,
        "evidence_for": [f"it gives all {explained}"],
        "evidence_against": against,
    }


def _many(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def finding_rows(found: Diagnosed, findings: Findings) -> Iterator[Record]:
    """A row for each finding's likeliest candidate, with the others named."""
    cells, known = findings.cells, dict[int, tuple[Cell, Record]]()
    for number, at in enumerate(findings.first_cell.tolist()):
        row, column = int(cells.row[at]), int(cells.column[at])
        if (pattern := int(findings.example[number])) not in known:
            known[pattern] = Cell(0, 0), {"defect": "unknown"}
            if candidates := findings.candidates(number):
                best, *others = candidates
                record = entry_record(best.entries, best.cell)
                record["probability"] = round(best.probability, 6)
                record["others"] = list(dict.fromkeys(each.entries[0].defect for each in others))
                known[pattern] = Cell(best.cell.row - row, best.cell.column - column), record
        move, record = known[pattern]
        yield record | {
            **{"finding": number + 1, "die": found.dies[cells.die[at]]},
            **{"row": row + move.row, "column": column + move.column},
            **{"cells": findings.sizes[number], "reads": findings.reads[number]},
        }


def write_records(path: Path, columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    write_sheet(path, columns, (map(record.get, columns) for record in records))
