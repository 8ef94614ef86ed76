"""The results of `signatures` and `diagnose`, for a person and as JSON."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from faultsim.analysis.diagnosis.entries import Entry, defects_in, resolution_of
from faultsim.campaign.corners import NOMINAL
from faultsim.cli.iv_views import text_of
from faultsim.cli.march_views import forms_of, show_rows, sizes_text
from faultsim.cli.terminal import say
from faultsim.memory.march.printing import format_test
from faultsim.report.summary import percent
from faultsim.units import format_quantity
from faultsim.workflows.diagnosis.comparing import Compared
from faultsim.workflows.diagnosis.diagnosing import Diagnosed
from faultsim.workflows.diagnosis.separating import Split
from faultsim.workflows.diagnosis.signing import SignedRun
from faultsim.workflows.diagnosis.tables import Record, entry_record, finding_record, read_record

MOST_IN_JSON = 1000
_MOST_SHOWN = 10
_LEAST = 0.001
_ANSWERS = {True: "yes", False: "no", None: ""}

Groups = Sequence[Sequence[Entry]]


def _split_json(split: Split | None) -> Record | None:
    return asdict(split) | {"test": split.test and format_test(split.test)} if split else None


def _show_split(split: Split | None, what: str) -> None:
    if split and split.test:
        told = f"{split.split:,} of the {split.pairs:,} pairs of {what}, at the sizes tried"
        say("", f"Next test, {split.test.length}n: {format_test(split.test)}", f"It splits {told}.")
    elif split:
        say("", f"None of the probes splits {what}." if split.pairs else "Nothing is ambiguous.")
    if split and split.test and split.left:
        show_rows(["still alike"], [[", ".join(names)] for names in split.left])


def signatures_json(run: SignedRun, groups: Groups, split: Split | None) -> Record:
    resolution = resolution_of(groups)
    return forms_of(run.test) | {
        "groups": [
            {
                "signature": [read_record(run.test, read) for read in group[0].footprint.reads],
                "ranges": [entry_record([each], each.footprint.cell) for each in group],
            }
            for group in groups
        ],
        "resolution": resolution and resolution._asdict(),
        "unsolved": run.unsolved,
        "split": _split_json(split),
    }


def show_signatures(run: SignedRun, groups: Groups, split: Split | None) -> None:
    say(f"{sum(map(len, groups)):,} size ranges fail the test, with {len(groups):,} signatures.")
    if resolution := resolution_of(groups):
        say(
            f"Resolution: a defect is one of {resolution.defects_per_group:.1f} on average, "
            f"and alone in {resolution.unique:.0%} of cases."
        )
    alike: dict[str, list[str]] = {}
    for number, group in enumerate(groups, 1):
        if defects_in(group) > 1:
            names = ", ".join(dict.fromkeys(each.defect for each in group))
            alike.setdefault(names, []).append(str(number))
    show_rows(["groups", "cannot be told apart"], [[", ".join(at), n] for n, at in alike.items()])
    _show_split(split, "the ranges that are alike")
    if run.unsolved:
        say(f"Solver failures leave sizes without a signature: {', '.join(run.unsolved)}.")
    say("")


def _records(found: Diagnosed, most: int) -> list[Record]:
    if not (findings := found.findings):
        return []
    return [finding_record(found, findings, at) for at in range(min(len(findings), most))]


def _totals(found: Diagnosed) -> Record:
    findings = found.findings
    return {
        "passed": not findings,
        "array": str(found.shape),
        "dies": len(found.dies),
        "failing_dies": len({*findings.cells.die.tolist()}) if findings else 0,
        "failing_reads": found.reads,
        "defects": len(findings or ()),
        "unknown": int((~findings.is_known).sum()) if findings else 0,
        "pareto": [
            each._asdict() | {"fabrication": found.steps.get(each.kind) or None}
            for each in (findings.by_kind() if findings else ())
        ],
    }


def diagnosed_json(found: Diagnosed, split: Split | None) -> Record:
    records = _records(found, MOST_IN_JSON)
    candidates = [each for record in records for each in record.pop("candidates")]
    listed = {"findings": records, "candidates": candidates, "next_test": _split_json(split)}
    return _totals(found) | listed


def show_diagnosed(found: Diagnosed, split: Split | None, paths: Sequence[Path]) -> None:
    totals = _totals(found)
    if totals["passed"]:
        say(f"No read failed: {'every die' if len(found.dies) > 1 else 'the die'} passed.")
    elif totals["defects"] > 1 or len(found.dies) > 1:
        say(
            f"{found.reads:,} failing reads in {totals['failing_dies']:,} of {len(found.dies):,} "
            f"dies: {totals['defects']:,} defects, of which {totals['unknown']:,} are unknown."
        )
        rows = [
            [e["kind"], f"{e['expected']:,.1f}", f"{e['certain']:,}", e["fabrication"] or ""]
            for e in totals["pareto"]
        ]
        show_rows(["kind", "expected", "certain", "fabrication step"], rows)
    for record in _records(found, _MOST_SHOWN):
        say(*[""] * (totals["defects"] > 1 or len(found.dies) > 1), _heading(record, found))
        _show_candidates(record["candidates"], found.levels > 2)
    if (more := totals["defects"] - _MOST_SHOWN) > 0:
        say("", f"{more:,} more defects; -o DIR writes them all.")
    _show_split(split, "the likeliest candidates")
    if paths:
        say("", *(f"Wrote {path}" for path in paths))


def _heading(record: Record, found: Diagnosed) -> str:
    cells = " ".join(f"({each['row']}, {each['column']})" for each in record["cells"])
    if more := record["cell_count"] - len(record["cells"]):
        cells += f" and {more:,} more"
    text = (f"Die {record['die']}: " if record["die"] else "") + f"{record['reads']:,} failing"
    text += f" read{'s' * (record['reads'] > 1)} in {cells}."
    if record["unknown"]:
        first = ", ".join(record["cells"][0]["failures"])
        return f"{text} Unknown defect: no signature fits.\nThe first cell has {first}."
    if record["truncated"] and not found.truncated:
        return f"{text} Nothing fits unless the log was cut short. If it was:"
    return text


def _show_candidates(candidates: Sequence[Record], is_multilevel: bool) -> None:
    def cells(each: Record) -> list[str]:
        spans = ("-".join(map(str, dict.fromkeys(each[axis]))) for axis in ("rows", "columns"))
        sizes = (
            ""
            if each["unit"] is None
            else sizes_text(each["size_from"], each["size_to"], each["unit"])
        )
        return [
            each["defect"] + ("" if each["corner"] == NOMINAL else f" at {each['corner']}"),
            "periphery" if each["row"] is None else f"({', '.join(spans)})",
            sizes,
            percent(each["probability"]),
            *[", ".join(each["faults"]), _ANSWERS[each["recoverable"]]] * is_multilevel,
            "; ".join(each["evidence_against"]),
        ]

    headings = ["candidate", "cell", "size", "chance", *["faults", "recoverable"] * is_multilevel]
    shown = [each for at, each in enumerate(candidates) if each["probability"] >= _LEAST or at < 3]
    show_rows([*headings, "against"], [*map(cells, shown)])
    if more := len(candidates) - len(shown):
        say(f"{more} more, each under {_LEAST:.1%}, are in --json.")


def compared_json(found: Compared) -> Record:
    pairs = zip(found.candidates, found.steps, strict=True)
    return {
        "passed": found.passed,
        "unknown": int(not (found.passed or found.candidates)),
        "features": {name: asdict(shift) for name, shift in found.features.items()},
        "candidates": [asdict(each) | {"fabrication": step or None} for each, step in pairs],
    }


def show_compared(found: Compared) -> None:
    if found.passed:
        say("The device is like the reference.")
    elif not found.candidates:
        say("Unknown defect: none moves the resistances in this way.")
    else:
        say(f"Likeliest: {found.candidates[0].defect}.")
    show_rows(
        ["feature", "reference", "measured", "trend", "in cycles"],
        [
            [name, text_of(name, s.reference), text_of(name, s.value), str(s), f"{s.share:.0%}"]
            for name, s in found.features.items()
        ],
    )
    rows = [
        [
            each.defect + (f" of {format_quantity(each.size, 'ohm')}" if each.size else ""),
            ", ".join(each.evidence_for),
            ", ".join(each.evidence_against),
            step,
        ]
        for each, step in zip(found.candidates, found.steps, strict=True)
    ]
    show_rows(["candidate", "for", "against", "fabrication step"], rows)
