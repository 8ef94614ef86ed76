"""Hamdioui 2019, sections V and VI: its tests, on defects that give the faults they are for."""

from functools import partial
from typing import NamedTuple

from faultsim.analysis.walks import Outcome
from faultsim.bench.tester import usual_width
from faultsim.errors import SolverError
from faultsim.memory.march.library import find_test
from faultsim.papers.claims import OTHER_VALUES, Claim, qualitative
from faultsim.papers.hamdioui2019.circuits import WRONG_AND
from faultsim.papers.plots.spans import Span, Spans, draw_spans
from faultsim.papers.trying import draw_tried, is_guaranteed, told, tried
from faultsim.papers.workspace import Workspace
from faultsim.units import format_quantity
from faultsim.workflows.march.floor import open_floor
from faultsim.workflows.march.windows import read_template, sweep
from faultsim.workflows.points import choose_defect
from faultsim.workflows.runs import campaign_of


class _Promise(NamedTuple):
    """`sure` if the paper says that detection is guaranteed, and not just possible."""

    test: str
    faults: tuple[str, ...]
    sure: bool


_PROMISES = {
    "hamdioui2019": (
        _Promise("forming", ("<0w1/L/->",), True),
        _Promise("undefined", ("<1/U/->",), False),
    ),
    "hamdioui2019-delays": (
        _Promise("decoder", ("AFna",), True),
        _Promise("decoder delay", ("ActD", "DeActD"), False),
        _Promise("SASF", ("SASF0", "SASF1"), True),
        _Promise("SSAF", ("USAF", "SSAF"), False),
    ),
    "hamdioui2019-bit-line": (_Promise("AND", (WRONG_AND,), True),),
    "hamdioui2019-tests": (
        _Promise("decoder", ("AFna", "AFmc", "AFma", "AFoc"), True),
        _Promise("SASF-AND", ("SASF0", "SASF1"), True),
        _Promise("SSAF-AND", ("USAF", "SSAF"), False),
    ),
}
_WHY = (
    "Our dictionary names a fault from the waveforms, also where the value read is still right. "
    "And our memory operations give both decoders one address, so each hides a row that the other "
    "fails to select; only a computation shows that."
)


def promise_claims(workspace: Workspace) -> list[Claim]:
    claims, bars = [], {}
    for campaign, promises in _PROMISES.items():
        asked = [(find_test(f"Hamdioui {each.test}"), each.faults) for each in promises]
        results = tried(workspace, workspace.run(campaign), asked)
        for (name, faults, sure), found in zip(promises, results, strict=True):
            bars[f"{name} test: {', '.join(faults)}"] = found
            claim = qualitative(
                f"The {name} test detects {', '.join(faults)}",
                "guaranteed" if sure else "possible",
                told(found),
                is_guaranteed(found) if sure else bool({*found.values()} - {Outcome.MISSED}),
                OTHER_VALUES if campaign == "hamdioui2019" else _WHY,
            )
            claims.append(claim)
    caption = "Each test at the least and the greatest size of each defect that gives its faults."
    return workspace.shown(claims, "hamdioui2019-tests", caption, partial(draw_tried, bars))


def short_write_claims(workspace: Workspace) -> list[Claim]:
    """On over-forming a tenth below the least that gives any fault, since H resists a full w0."""
    folder = workspace.run("hamdioui2019")
    faults = (row for row in folder.rows() if row.defect == "over-forming" and row.fp)
    size, campaign = 0.9 * min(row.size_from for row in faults), campaign_of(folder)
    chosen = choose_defect(campaign, "over-forming", repr(size))
    usual = usual_width(campaign.circuit.manifest, up=False)
    with open_floor(campaign, 1, workspace.progress) as floor:
        ends = (None, repr(usual))
        found = sweep(floor, read_template("any(w1,w0[t=?],r0)"), chosen, ends, points=9)
    if found.unsolved:
        raise SolverError("ngspice cannot simulate the short write at some widths.")
    spans = (
        " to ".join(format_quantity(at, "s") for at in (each.value_from, each.value_to))
        for each in found.windows
    )
    hidden = found.stretches[-1].defective is Outcome.MISSED
    claim = qualitative(
        "Fig. 13: a short w0 switches a good cell, but not an over-formed one",
        "at 1.5 us",
        f"{', '.join(spans) or 'at no width'}, for forming at {format_quantity(size, 'A')}; the "
        f"usual {format_quantity(usual, 's')} {'misses' if hidden else 'shows'} it",
        bool(found.windows) and hidden,
        OTHER_VALUES,
    )
    cells = "good cell", "over-formed cell"
    failing = [
        Span(cell, each.value_from, each.value_to, f"failure is {outcome}")
        for each in found.stretches
        for cell, outcome in zip(cells, (each.good, each.defective), strict=True)
        if outcome is not Outcome.MISSED
    ]
    limits = found.stretches[0].value_from, 1.5 * usual
    panel = Spans("", "width of the w0 (s)", cells, failing, limits, {"the usual width": usual})
    caption = "The widths of w0 at which each cell fails (w1, w0, r0)."
    draw = partial(draw_spans, [panel])
    return workspace.shown([claim], "hamdioui2019-short-write", caption, draw)
