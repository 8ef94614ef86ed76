"""Bars, side by side or stacked."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from faultsim.report.style import COLOURS, COLUMN, HATCHES, PAGE, save, sheet, styled

Bars = Mapping[str, Mapping[str, float]]  # By row, then by series.

_LONG_LABEL = 28  # Characters that leave no room for the bars in a column.


@styled()
def draw_bars(bars: Bars, x_label: str, target: Path, stacked: bool = False) -> None:
    """Bars that are not `stacked` show their values."""
    series = list(dict.fromkeys(name for row in bars.values() for name in row))
    lanes = 1 if stacked else len(series)
    width = PAGE if max(map(len, bars)) > _LONG_LABEL else COLUMN
    figure = sheet(width, 0.65 + len(bars) * (0.06 + 0.12 * lanes))
    axes, ends, height = figure.subplots(), np.zeros(len(bars)), 0.76 / lanes
    for at, name in enumerate(series):
        values = np.array([row.get(name, np.nan) for row in bars.values()])
        y = np.arange(len(bars)) + (0 if stacked else (at + 0.5) * height - 0.38)
        look = {"color": COLOURS[at], "hatch": HATCHES[at], "edgecolor": "black", "label": name}
        drawn = axes.barh(y, values, height, ends, **look)  # type: ignore[arg-type]
        if stacked:
            ends = ends + np.nan_to_num(values)
        else:
            texts = ["" if np.isnan(v) else f"{round(v, 2) + 0:.4g}" for v in values]
            axes.bar_label(drawn, texts, padding=2, fontsize=6.5)
    axes.use_sticky_edges = min(min(row.values()) for row in bars.values()) >= 0
    axes.margins(x=0.02 if stacked else 0.16)
    axes.axvline(0, color="black", lw=0.5)
    axes.set(xlabel=x_label, ylim=(len(bars) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=stacked))
    axes.set_yticks(range(len(bars)), list(bars))
    axes.grid(axis="x")
    if len(series) > 1:
        figure.legend(loc="outside lower center", ncols=min(len(series), int(width)))
    save(figure, target)
