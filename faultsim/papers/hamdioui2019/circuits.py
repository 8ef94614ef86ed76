"""Hamdioui 2019, sections V and VI: its four examples of defects around a scouting array."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from faultsim.memory.dictionary import FAULT, Row
from faultsim.papers.claims import OTHER_VALUES, Claim, listed, qualitative, unpublished
from faultsim.papers.hamdioui2019.onset import Onset, predict
from faultsim.papers.hamdioui2019.sizes import resistances, sizes, swept
from faultsim.papers.plots.spans import draw_spans
from faultsim.papers.workspace import Workspace
from faultsim.units import format_quantity
from faultsim.workflows.runs import campaign_of

WRONG_AND = "<1r1:1r1/1:1/0>_AND"
BETWEEN_DECODERS = "bridge:xdecoder_a.x2_1~xdecoder_b.x3_1"
TOLERANCE = 0.02  # Two steps of the sweep.
READ_TOLERANCE = 0.1  # Its formula gets no corrections, which are a few hundred ohms each.

_OPENS = {
    "open:wl_driver": "Fig. 11: an open in a word line",
    "open:amplifier.mn2_s": "Fig. 12: an open between N2 and N4",
}


def bit_line_claims(workspace: Workspace) -> list[Claim]:
    folder = workspace.run("hamdioui2019-bit-line")
    rows, onset = list(folder.rows()), predict(campaign_of(folder), workspace.progress)
    faults = sorted((row for row in rows if row.fp), key=lambda row: row.size_from)
    by_fault = {str(row.fp): [each for each in faults if each.fp == row.fp] for row in faults}
    marks = {
        "R_AND - R1/2": onset.plain,
        "the same, corrected": onset.corrected,
        "R_read - R1": onset.read,
    }
    panel = resistances("", by_fault, swept(folder, "open:bl_driver"))._replace(marks=marks)
    caption = "The faults of an open that both operands share, and where the formulas put them."
    draw = partial(draw_spans, [panel])
    return workspace.shown(shared_open(rows, onset), "hamdioui2019-bit-line", caption, draw)


def periphery_claims(workspace: Workspace) -> list[Claim]:
    folder, panels = workspace.run("hamdioui2019-delays"), []
    rows = list(folder.rows())
    for defect, title in _OPENS.items():
        own = [row for row in rows if row.defect == defect and row.outcome == FAULT]
        own.sort(key=lambda row: row.size_from)
        by_name = {str(row.name): [each for each in own if each.name == row.name] for row in own}
        panels.append(resistances(title, by_name, swept(folder, defect)))
    caption, draw = "The faults of a growing open, under reads.", partial(draw_spans, panels)
    return [
        *workspace.shown(delays(rows), "hamdioui2019-delays", caption, draw),
        port_interference(workspace.run("hamdioui2019-scouting").rows()),
    ]


def shared_open(rows: Sequence[Row], onset: Onset) -> Iterator[Claim]:
    wrong = [row for row in rows if row.fp == WRONG_AND]
    alone = [row for row in wrong if row.fails_in == "compute"]
    yield qualitative(
        f"An open in the bit line gives {WRONG_AND} where no memory sequence fails",
        "for a slight open",
        sizes(alone),
        bool(alone),
        OTHER_VALUES,
    )
    begins = min((row.size_from for row in wrong), default=None)
    yield qualitative(
        f"{WRONG_AND} begins where the operands and the open exceed the reference",
        f"R_AND - R1/2, here {_ohms(onset.plain)}",
        f"{_ohms(begins)}; the formula gives {_ohms(onset.corrected)} with "
        f"{onset.reference:+.0f} ohm for the reference's switch, {onset.array:+.0f} ohm for the "
        f"array's transistors and wires, and {onset.margin:+.1f} ohm for the sense margin",
        begins is not None and abs(begins / onset.corrected - 1) <= TOLERANCE,
        f"The sweep is more than {TOLERANCE:.0%} from the corrected formula.",
    )
    memory = [row for row in rows if row.fp and row.configuration == "memory"]
    memory.sort(key=lambda row: row.size_from)
    read = next((row for row in memory if "r" in row.sequence), None)
    formula = qualitative(
        "Reads begin to fail where the cell and the open exceed the reference",
        f"R_read - R1, here {_ohms(onset.read)}",
        _ohms(read.size_from if read else None),
        bool(read and abs(read.size_from / onset.read - 1) <= READ_TOLERANCE),
        f"The sweep is more than {READ_TOLERANCE:.0%} from the formula.",
    )
    yield unpublished(formula)
    firsts = dict.fromkeys(filter(None, (*memory[:1], read)))
    yield qualitative(
        "The first memory operation that this open breaks",
        "a read, from R_read - R1",
        ", then ".join(f"{row.fp} from {_ohms(row.size_from)}" for row in firsts) or "none",
        bool(read and read.size_from == memory[0].size_from),
        "The paper considers only reads. The open also takes part of a write's voltage.",
    )


def delays(rows: Sequence[Row]) -> Iterator[Claim]:
    yield _progression(
        "Fig. 11: a growing open in a word line gives a delay fault, then no access",
        "ActD, DeActD, then AFna",
        [row for row in rows if row.defect == "open:wl_driver"],
        ("ActD", "DeActD"),
        ("AFna",),
    )
    yield _progression(
        "Fig. 12: a growing open between N2 and N4 gives a dynamic fault, then a stuck output",
        "USAF, SSAF, then SASF from 18.8 kohm",
        [row for row in rows if row.defect == "open:amplifier.mn2_s"],
        ("USAF", "SSAF"),
        ("SASF0", "SASF1"),
    )


def port_interference(rows: Iterable[Row]) -> Claim:
    faults = [row for row in rows if row.defect == BETWEEN_DECODERS and row.outcome == FAULT]
    third = [row for row in faults if row.name == "PIF"]
    single = {row.name or "" for row in faults if row.configuration == "memory"}
    return qualitative(
        "A bridge between the decoders selects a third row, but only when two are addressed",
        "port interference; single accesses: none",
        f"PIF: {sizes(third)}; third rows: {listed({str(row.victim_row) for row in third})}; "
        f"single accesses: {listed(single)}",
        bool(third and not single),
        OTHER_VALUES,
    )


def _progression(
    claim: str, paper: str, rows: list[Row], dynamic: tuple[str, ...], static: tuple[str, ...]
) -> Claim:
    found = {name: [row for row in rows if row.name == name] for name in (*dynamic, *static)}
    early = [row.size_to for name in dynamic for row in found[name]]
    late = [row.size_from for name in static for row in found[name]]
    measured = ", ".join(f"{name} {sizes(each)}" for name, each in found.items() if each)
    ordered = bool(early and late and max(early) < min(late))
    return qualitative(claim, paper, measured or "none", ordered, OTHER_VALUES)


def _ohms(value: float | None) -> str:
    return "no size" if value is None else format_quantity(value, "ohm")
