"""The sizes of faults, as the claims about Hamdioui 2019 print and draw them."""

from collections.abc import Mapping, Sequence

from faultsim.campaign.store import RunFolder
from faultsim.devices.defects import format_size
from faultsim.memory.dictionary import Row
from faultsim.papers.plots.spans import Spans, spans_of


def sizes(rows: list[Row] | None) -> str:
    if not rows:
        return "at no size"
    ends = min(row.size_from for row in rows), max(row.size_to for row in rows)
    return " - ".join(dict.fromkeys(format_size(size, rows[0].unit) for size in ends))


def swept(folder: RunFolder, *defects: str) -> tuple[float, float]:
    """The least and the greatest size at which these defects were simulated."""
    found = [size for each in folder.results() if each.defect in defects for size in each.sizes]
    return min(found), max(found)


def resistances(title: str, rows: Mapping[str, Sequence[Row]], ends: tuple[float, float]) -> Spans:
    spans = [span for label, own in rows.items() for span in spans_of(label, own)]
    return Spans(title, "resistance (Ω)", list(rows), spans, ends)
