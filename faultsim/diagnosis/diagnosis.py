"""The results of diagnosis: a run's groups of signatures, and the defects behind a fail log."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from faultsim.base.errors import InputError, Location
from faultsim.base.progress import Progress
from faultsim.base.result import Result, plain
from faultsim.base.tables import write_sheet
from faultsim.base.wording import counted
from faultsim.diagnosis.candidates import INNER, Candidate, Hypotheses, Screen
from faultsim.diagnosis.confirmation import CandidateSimulator
from faultsim.diagnosis.dictionary import DiagnosisDictionary
from faultsim.diagnosis.entries import (
    FUNCTIONAL_SHAPE,
    Resolution,
    SignatureEntry,
    entries_of_space,
    is_recoverable,
    resolution_of,
)
from faultsim.diagnosis.evidence import FailingCells
from faultsim.diagnosis.fail_log import FailLog, read_log
from faultsim.diagnosis.findings import Findings
from faultsim.diagnosis.further_logs import FurtherScreening
from faultsim.diagnosis.rescreening import Rescreening
from faultsim.diagnosis.separation import Split, next_test
from faultsim.diagnosis.shares import KindShare
from faultsim.diagnosis.signature import Read
from faultsim.faults.march import MarchTest, Shape, Style, format_test, operation_label
from faultsim.faults.states import Cell
from faultsim.iv.feature_dictionary import CONVENTIONAL_STEP
from faultsim.march.coverage import space_coverage
from faultsim.march.instances import FaultSpace
from faultsim.march.library import check_test

if TYPE_CHECKING:
    import pandas as pd

MAX_FINDINGS = 1000  # That `to_dict` lists.
MAX_CELLS = 10  # That a finding lists.
MAX_READS = 20  # That a cell lists.
_MAX_IN_NOTEBOOK = 60
_STYLES: tuple[Style, ...] = ("arrows", "latex")
SIGNATURE_COLUMNS = (
    *("group", "defect", "kind", "row", "column", "corner", "size_from", "size_to", "unit"),
    *("faults", "signature"),
)
_CANDIDATE_COLUMNS = (
    *("finding", "die", "row", "column", "cells", "reads", "defect", "kind", "corner"),
    *("size_from", "size_to", "unit", "probability", "faults"),
    *("unknown_probability", "fit", "simulated"),
)
FINDING_COLUMNS = (*_CANDIDATE_COLUMNS[:-3], "others", *_CANDIDATE_COLUMNS[-3:])

Record = dict[str, Any]


@dataclass(frozen=True, repr=False)
class Signatures(Result):
    """The size ranges of a run's defects that fail a test, grouped by the reads that fail.

    The table has a row for each range, and `dictionary` is the CSV file that holds it. `unsolved`
    are the defects on which ngspice failed at some size. `split` is the further test, if asked for.
    """

    test: MarchTest
    groups: list[list[SignatureEntry]]
    unsolved: list[str]
    dictionary: Path
    split: Split | None = None

    def __repr__(self) -> str:
        return f"<{counted(len(self.groups), 'signature')} under {self.test.name or 'a test'}>"

    @property
    def resolution(self) -> Resolution | None:
        """How well the test tells the defects apart, or None if it detects none."""
        return resolution_of(self.groups)

    def to_dict(self) -> Record:
        groups = [
            {
                "signature": [_read_record(self.test, read) for read in group[0].footprint.reads],
                "ranges": [_entry_record([each], each.footprint.cell) for each in group],
            }
            for group in self.groups
        ]
        rest = {
            "groups": groups,
            "resolution": self.resolution and self.resolution._asdict(),
            "unsolved": self.unsolved,
            "split": self.split and self.split.to_dict(),
            "dictionary": self.dictionary,
        }
        test = {"name": self.test.name, "test": format_test(self.test), "length": self.test.length}
        forms = {style: format_test(self.test, style) for style in _STYLES}
        return plain(test | forms | rest)

    def write(self) -> None:
        """Write the table to the file `dictionary`."""
        write_records(self.dictionary, SIGNATURE_COLUMNS, self._rows())

    def _rows(self) -> Iterator[Record]:
        for number, group in enumerate(self.groups, 1):
            text = signature_text(self.test, group[0].footprint.reads)
            for entry in group:
                record = _entry_record([entry], entry.footprint.cell)
                yield {"group": number, **record, "signature": text}


@dataclass(frozen=True, repr=False)
class Diagnosed(Result):
    """The defects behind a fail log. Each defect is a finding, and has its candidates.

    The table has a row for each candidate of each finding, the likeliest first, and a first row
    for a finding that nothing fits. `to_dict()` counts all findings, but lists the first 1,000.

    `findings` is None if no read failed. `steps` has the fabrication step of each kind of defect.
    `unsolved` are the defects on which ngspice failed at some size. `next_test` tells a single
    finding's candidates apart. `files` are those that were written.
    """

    tests: Sequence[MarchTest]
    levels: int
    dies: Sequence[str]
    shape: Shape
    reads: int
    findings: Findings | None
    truncated: bool
    steps: Mapping[str, str] = field(default_factory=dict)
    unsolved: Sequence[str] = ()
    next_test: Split | None = None
    files: Sequence[Path] = ()

    def __repr__(self) -> str:
        reads = counted(self.reads, "failing read")
        return (
            f"<Diagnosis of {reads}: {counted(self.defects, 'defect')}, {self.unknown:,} unknown>"
        )

    @property
    def passed(self) -> bool:
        """Whether no read failed."""
        return not self.findings

    @property
    def failing_dies(self) -> int:
        """How many dies have a failing read."""
        return len({*self.findings.cells.die.tolist()}) if self.findings else 0

    @property
    def defects(self) -> int:
        """How many defects were found."""
        return len(self.findings or ())

    @property
    def unknown(self) -> int:
        """How many of the defects fit no signature."""
        return int((~self.findings.is_known).sum()) if self.findings else 0

    @cached_property
    def pareto(self) -> list[KindShare]:
        """Each kind's share of the defects that fit, estimated from all dies, the largest first."""
        return self.findings.by_kind() if self.findings else []

    def records(self, most: int = MAX_FINDINGS) -> Iterator[Record]:
        """Yield the first findings, each with its failing cells and its candidates."""
        if findings := self.findings:
            yield from (self._record(findings, at) for at in range(min(len(findings), most)))

    def to_dict(self) -> Record:
        records = list(self.records())
        candidates = [each for record in records for each in record.pop("candidates")]
        whole = {
            "passed": self.passed,
            "array": str(self.shape),
            "dies": len(self.dies),
            "failing_dies": self.failing_dies,
            "failing_reads": self.reads,
            "defects": self.defects,
            "unknown": self.unknown,
            "pareto": [
                each._asdict() | {"fabrication": self.steps.get(each.kind) or None}
                for each in self.pareto
            ],
            "findings": records,
            "candidates": candidates,
            "next_test": self.next_test and self.next_test.to_dict(),
            "files": self.files,
        }
        return plain(whole)

    def to_frame(self) -> "pd.DataFrame":
        return self._frame(None)

    def _repr_html_(self) -> str:
        # A large log has millions of rows, of which a notebook shows few.
        table = self._frame(_MAX_IN_NOTEBOOK).to_html(index=False)
        return f"<p>{repr(self).strip('<>')}</p>{table}"

    def _frame(self, most: int | None) -> "pd.DataFrame":
        import pandas as pd

        rows = finding_rows(self, self.findings, every_candidate=True) if self.findings else ()
        return pd.DataFrame(list(islice(rows, most)), columns=list(_CANDIDATE_COLUMNS))

    def _record(self, findings: Findings, number: int) -> Record:
        cells, die = findings.cells, int(findings.cells.die[findings.first_cell[number]])
        count, reads = int(findings.sizes[number]), int(findings.reads[number])
        listed = [
            {
                "row": int(cells.row[at]),
                "column": int(cells.column[at]),
                "failures": [
                    f"test {log}, " * (len(self.tests) > 1)
                    + f"{operation_label(seen.test, (element, position))}={observed}"
                    for log, seen in enumerate(cells.observations, 1)
                    for element, position, observed in seen.failures_of(at)[:MAX_READS]
                ],
            }
            for at in findings.members(number)[:MAX_CELLS]
        ]
        head = {"finding": number + 1, "die": self.dies[die]}
        own = findings.candidates(number)
        return head | {
            "unknown": not findings.is_known[number],
            "unknown_probability": _unknown_probability(own),
            "several_probability": round(float(findings.several[number]), 6),
            "fit": max((round(each.agreement, 6) for each in own), default=None),
            **{"truncated": bool(findings.cut[die]), "reads": reads, "cell_count": count},
            "cells": listed,
            "candidates": [head | self._candidate(each, reads, count) for each in own],
        }

    def _candidate(self, candidate: Candidate, reads: int, cells: int) -> Record:
        unexplained, *others = map(round, candidate.fit[2:-1])
        words = (
            "it cannot fail {} of the log",
            "{} that it must fail passed",
            "{} that it may fail passed",
            "it fails {} after the log's end",
        )
        counts = zip(words, (unexplained, *others), strict=True)
        against = [text.format(counted(count, "read")) for text, count in counts if count]
        given = f"{reads - unexplained:,} of" if unexplained else "all"
        explained = f"{given} {counted(reads, 'failing read')} in {counted(cells, 'cell')}"
        return _entry_record(candidate.entries, candidate.cell) | {
            **{"rows": candidate.rows, "columns": candidate.columns},
            **_chances(candidate),
            "recoverable": is_recoverable(candidate.faults, self.levels),
            "fabrication": self.steps.get(candidate.entries[0].kind) or None,
            "evidence_for": [f"it gives {explained}"],
            "evidence_against": against,
        }


def diagnose_by_run(
    logs: Sequence[tuple[Path, MarchTest]],
    dictionary: DiagnosisDictionary,
    shape: Shape | None = None,
    truncated: bool = False,
    simulate: bool = True,
    references: bool | None = None,
) -> Diagnosed:
    """Diagnose the logs of one or several tests by a run's defects.

    `shape` is the tested array's, if it is known. Unless `references` is None, a single finding
    gets a next test, which reads against the extra references if it is true.
    """
    run, campaign, progress = dictionary.array, dictionary.campaign, dictionary.array.progress
    for _, test in logs:
        check_test(test, run.shape, campaign.levels)
    tests, read = _read_logs(logs, shape, campaign.levels)
    shape, truncated = _tested_shape(read, run.shape, progress), truncated or read[0].truncated
    if len(read) > 1 and (truncated or any(each.truncated for each in read)):
        raise InputError(
            "several logs must each be complete.", "Leave out the one that is cut short."
        )
    steps = {
        name: kind.physics.fabrication if kind.physics else CONVENTIONAL_STEP * (kind.unit == "ohm")
        for name, kind in campaign.kinds.items()
    }
    found = Diagnosed(
        tests, campaign.levels, read[0].dies, shape, sum(map(len, read)), None, truncated, steps
    )
    if not found.reads:
        return found
    if tests[0] != dictionary.test:
        dictionary = DiagnosisDictionary(run, dictionary.defect_sweeps, tests[0], True)
    odds, dictionary = dictionary.unsimulated_odds, dictionary.for_screening()
    bounded, in_place = bool(read[0].shape) or shape == run.shape, defaultdict(list)
    dictionary.moved(INNER)  # This comes first, since it may compute stored signatures anew.
    if shape == dictionary.array.shape and not dictionary.campaign.circuit.mesh:
        for entry in (each for each in dictionary.entries if each.is_unmoved):
            in_place[entry.footprint.cell].append(entry)
    cells = FailingCells(read, tests, shape, run.down)
    die = CandidateSimulator(dictionary, run, shape, tests)
    die.problem = None if bounded else "the log does not give its size"
    screen = Screen(cells, dictionary.moved, dict(in_place), bounded, odds)
    refiners = Rescreening(dictionary, run, screen), FurtherScreening(dictionary, run, screen), die

    def refine(explanations: Sequence[Hypotheses]) -> None:
        for refiner in refiners if simulate else ():
            refiner(explanations)

    findings = Findings(screen, truncated, refine)
    if simulate and die.problem:
        progress.notice(
            f"No candidate is simulated in the {shape} array: {die.problem}. The signatures are "
            f"moved from a {dictionary.array.shape} array, and the chances allow for that."
        )
    if unsolved := list(dict.fromkeys((*dictionary.unsolved, *die.unsolved))):
        progress.notice(
            "At some sizes ngspice fails on these, so they cannot be confirmed there: "
            + ", ".join(unsolved)
        )
    further = None
    if references is not None and len(findings) == 1 and findings.is_known[0] and not die.problem:
        with suppress(InputError) if not references else nullcontext():
            further = next_test(die, findings.candidates(0), tests, references)
    return replace(found, findings=findings, unsolved=unsolved, next_test=further)


def diagnose_by_space(
    path: Path,
    test: MarchTest,
    space: FaultSpace,
    shape: Shape | None,
    truncated: bool,
    down: bool,
    progress: Progress,
) -> Diagnosed:
    """Diagnose a fail log by the signatures that a space's faults have in a functional memory."""
    space_coverage(test, space.only(()))  # This refuses a test that does not apply.
    log = read_log(path, test, shape, space.levels)
    shape = _tested_shape([log], FUNCTIONAL_SHAPE, progress)
    findings, truncated = None, truncated or log.truncated
    if len(log):
        cells, entries = (
            FailingCells([log], [test], shape, down),
            entries_of_space(test, space, down),
        )
        findings = Findings(Screen(cells, lambda _: entries, {}, bool(log.shape)), truncated)
    return Diagnosed([test], space.levels, log.dies, shape, len(log), findings, truncated)


def _read_logs(
    logs: Sequence[tuple[Path, MarchTest]], shape: Shape | None, levels: int
) -> tuple[list[MarchTest], list[FailLog]]:
    """Read logs of the same dies, and return them and their tests with a failing log first."""
    found: list[FailLog] = []
    for path, test in logs:
        log = read_log(path, test, shape, levels)
        shape, dies = log.shape, found[0].dies if found else log.dies
        if (
            len(log.dies) != len(dies)
            or (len(dies) > 1 and {*log.dies} != {*dies})
            or (all(dies + log.dies) and {*log.dies} != {*dies})
        ):
            raise InputError(
                f"this log is not of the same dies as {logs[0][0]}.",
                "Name every die in each log. A die that passed has a row with only its name.",
                Location(str(path)),
            )
        order = {name: at for at, name in enumerate(dies)}
        numbers = np.array([order.get(name, 0) for name in log.dies], np.int32)
        found.append(replace(log, die=numbers[log.die], dies=dies))
    if shape and not found[0].shape:  # A later log has given the size, which all must fit.
        return _read_logs(logs, shape, levels)
    ranks = sorted(range(len(found)), key=lambda at: not len(found[at]))
    return [logs[at][1] for at in ranks], [found[at] for at in ranks]


def finding_rows(
    found: Diagnosed, findings: Findings, every_candidate: bool = False
) -> Iterator[Record]:
    """Yield a row for each finding's likeliest candidate, which names the others, or for all."""
    # For findings that are alike: their candidates, and their offsets from the first cell.
    cells, known = findings.cells, dict[object, list[tuple[Record, int, int]]]()
    for number, at in enumerate(findings.first_cell.tolist()):
        row, column = int(cells.row[at]), int(cells.column[at])
        if (key := findings.likeness(number)) not in known:
            candidates, known[key] = findings.candidates(number), []
            names = list(dict.fromkeys(each.entries[0].defect for each in candidates))
            others, unknown = names[1:], _unknown_probability(candidates)
            for each in candidates if every_candidate else candidates[:1]:
                record = _entry_record(each.entries, each.cell)
                record |= _chances(each) | {"others": others, "unknown_probability": unknown}
                known[key].append((record, each.cell.row - row, each.cell.column - column))
            if not findings.is_known[number]:
                record = {"defect": "unknown", "unknown_probability": unknown, "others": names}
                known[key] = [(record, 0, 0), *known[key] * every_candidate]
        for record, down, right in known[key]:
            yield record | {
                **{"finding": number + 1, "die": found.dies[cells.die[at]]},
                **{"row": row + down, "column": column + right},
                **{"cells": findings.sizes[number], "reads": findings.reads[number]},
            }


def signature_text(test: MarchTest, reads: Iterable[Read]) -> str:
    """Return a signature as text, as in M2.1 r0 (1,1)=1. A repeated read is given with a count."""
    firsts: dict[object, Read] = {}
    counts = Counter[object]()
    for read in reads:
        element = test.elements[read.element]
        repeats = element.count > len(element.items)
        what = element.numbered[read.position] if repeats else read.position
        firsts.setdefault(same := (read.element, what, read.cell, read.values), read)
        counts[same] += 1
    cells: dict[str, list[str]] = {}
    for key, read in firsts.items():
        label = operation_label(test, read[:2]) + f" x{counts[key]}" * (counts[key] > 1)
        cells.setdefault(label, []).append(
            f"({read.cell.row},{read.cell.column})={'|'.join(read.values)}"
        )
    return "; ".join(f"{label} {' '.join(own)}" for label, own in cells.items())


def write_records(path: Path, columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    write_sheet(path, columns, (map(record.get, columns) for record in records))


def _tested_shape(logs: Sequence[FailLog], simulated: Shape, progress: Progress) -> Shape:
    """Return the logs' array size, or else the least that holds their cells and `simulated`."""
    reached = ((int(each.max(initial=0)) + 1 for each in (log.row, log.column)) for log in logs)
    shape = logs[0].shape or Shape(*map(max, simulated, *reached))
    if any(map(len, logs)) and not logs[0].shape:
        progress.notice(f"The log does not give the array's size, and {shape} is assumed.")
    return shape


def _chances(candidate: Candidate) -> Record:
    return {
        "probability": round(candidate.probability, 6),
        "fit": round(candidate.agreement, 6),
        "simulated": candidate.is_simulated,
    }


def _unknown_probability(candidates: Iterable[Candidate]) -> float:
    """Return what the candidates' probabilities, as they are printed, leave of 1."""
    return round(1 - sum(round(each.probability, 6) for each in candidates), 6)


def _entry_record(entries: Sequence[SignatureEntry], cell: Cell) -> Record:
    first, last = entries[0], max(entries, key=lambda each: each.span[1])
    row, column = (None, None) if first.in_periphery else cell
    return {
        **{"defect": first.defect, "kind": first.kind, "row": row, "column": column},
        **{"corner": first.corner, "size_from": first.size_from, "size_to": last.size_to},
        "unit": first.unit,
        "faults": list(dict.fromkeys(name for entry in entries for name in entry.faults)),
    }


def _read_record(test: MarchTest, read: Read) -> Record:
    where = {"element": test.label(read.element), "operation": read.position + 1}
    values = {"expected": read.expected, "values": read.values, "probability": read.chance}
    return where | read.cell._asdict() | values
