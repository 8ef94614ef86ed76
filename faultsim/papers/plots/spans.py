"""Ranges along an axis, such as the sizes at which each fault appears."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Final, NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from faultsim.memory.dictionary import Row
from faultsim.report.style import COLOURS, HATCHES, PAGE, save, sheet, styled

PAPER, OURS = "paper", "ours"

_DASHES: Final = ("--", ":", "-.")


class Span(NamedTuple):
    row: str
    start: float
    stop: float
    series: str = OURS


class Spans(NamedTuple):
    """A panel. Spans are cut off at the `limits`, and `marks` are named vertical lines."""

    title: str
    x_label: str
    rows: Sequence[str]
    spans: Sequence[Span]
    limits: tuple[float, float]
    marks: Mapping[str, float] | None = None


def spans_of(label: str, rows: Iterable[Row]) -> list[Span]:
    return [Span(label, row.size_from, row.size_to) for row in rows]


@styled()
def draw_spans(panels: Sequence[Spans], target: Path) -> None:
    """An axis is logarithmic if its limits are positive."""
    series = list(dict.fromkeys(span.series for panel in panels for span in panel.spans))
    heights = [max(len(panel.rows), 1) * (0.1 + 0.05 * len(series)) for panel in panels]
    figure = sheet(PAGE, sum(heights) + 0.55 * len(panels) + 0.25)
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    marks = list(dict.fromkeys(name for panel in panels for name in panel.marks or ()))
    for axes, panel in zip(grid, panels, strict=True):
        _draw_panel(axes, panel, series)
        for name, at in (panel.marks or {}).items():
            axes.axvline(at, color="black", linestyle=_DASHES[marks.index(name)], lw=0.7)
    handles = [
        *(
            Patch(facecolor=COLOURS[at], hatch=HATCHES[at], edgecolor="black", label=name)
            for at, name in enumerate(series)
            if series != [OURS]
        ),
        *(
            Line2D([], [], color="black", linestyle=_DASHES[at], lw=0.7, label=name)
            for at, name in enumerate(marks)
        ),
    ]
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    save(figure, target)


def _draw_panel(axes: Axes, panel: Spans, series: Sequence[str]) -> None:
    (least, most), height = panel.limits, 0.76 / max(len(series), 1)
    for span in panel.spans:
        at = series.index(span.series)
        start, stop = max(span.start, least), min(span.stop, most)
        y = panel.rows.index(span.row) + (at + 0.5) * height - 0.38
        look = {"color": COLOURS[at], "hatch": HATCHES[at], "edgecolor": "black"}
        axes.barh(y, stop - start, height, start, **look)  # type: ignore[arg-type]
        if start == stop:
            axes.plot(start, y, "D", color=COLOURS[at], markeredgecolor="black", clip_on=False)
    axes.set(xscale="log" if least > 0 else "linear", xlim=panel.limits, xlabel=panel.x_label)
    axes.set(ylim=(max(len(panel.rows), 1) - 0.5, -0.5), title=panel.title)
    axes.set_yticks(range(len(panel.rows)), panel.rows)
    axes.grid(axis="x")
