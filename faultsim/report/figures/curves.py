"""Panels of curves, and of boxes, for a paper's figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes

from faultsim.report.style import COLOURS, COLUMN, MARKERS, PAGE, RULE, save, sheet, styled, wrapped


class Curve(NamedTuple):
    """`colour` is an index, and `style` a matplotlib format. A `band` is the least and the most."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    colour: int = 0
    style: str = "o-"
    band: tuple[Sequence[float], Sequence[float]] | None = None


class Panel(NamedTuple):
    """`limits` are named horizontal lines. With `sizes`, both axes are logarithmic."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    limits: Mapping[str, float]
    sizes: Mapping[int, str] | None = None


@styled()
def draw_panels(panels: Sequence[Panel], target: Path) -> None:
    width = COLUMN if len(panels) == 1 else PAGE
    figure = sheet(width, 3)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for curve in panel.curves:
            colour = COLOURS[curve.colour % len(COLOURS)]
            (line,) = axes.plot(curve.x, curve.y, curve.style, color=colour, label=curve.label)
            if line.get_marker() == "o":
                line.set_marker(MARKERS[curve.colour % len(MARKERS)])
            if curve.band:
                axes.fill_between(curve.x, *curve.band, color=colour, alpha=0.12, lw=0)
        _limits(axes, panel.limits)
        if panel.sizes:
            axes.set(xscale="log", yscale="log")
            axes.set_xticks(list(panel.sizes), list(panel.sizes.values()))
            axes.set_xticks([], minor=True)
        else:
            axes.set_ylim(bottom=0)
        axes.set_title(wrapped(panel.title, width / len(panels) - 0.5))
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.grid()
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    save(figure, target)


@styled()
def draw_boxes(
    rows: Mapping[str, Mapping[str, Sequence[float]]],
    y_label: str,
    limits: Mapping[str, float],
    target: Path,
) -> None:
    """A row of boxes for each title. Whiskers reach the extremes, and a dot is the mean."""
    figure = sheet(PAGE, 0.4 + 1.7 * len(rows))
    grid = figure.subplots(len(rows), 1, sharey=True, squeeze=False)[:, 0]
    for axes, (title, boxes) in zip(grid, rows.items(), strict=True):
        mean = {"marker": "o", "markersize": 3, "mfc": COLOURS[0], "mec": COLOURS[0]}
        axes.boxplot(list(boxes.values()), whis=(0, 100), showmeans=True, meanprops=mean)
        axes.set_xticks(range(1, len(boxes) + 1), list(boxes), rotation=60)
        _limits(axes, limits)
        axes.set(title=title, ylabel=y_label)
        axes.grid(axis="y")
    grid[0].set_ylim(bottom=0)
    grid[0].legend(loc="upper left")
    save(figure, target)


def _limits(axes: Axes, limits: Mapping[str, float]) -> None:
    for (label, level), style in zip(limits.items(), ("--", ":"), strict=False):
        axes.axhline(level, color=RULE, ls=style, lw=0.7, label=label)
