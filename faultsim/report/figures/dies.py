"""Pictures of many dies: a Pareto chart of defect kinds, and a bitmap of failing cells."""

import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from faultsim.analysis.diagnosis.findings import SURE, KindCount
from faultsim.memory.march.addressing import Shape

_MOST_KINDS = 12
_MOST_PIXELS = 256  # A side. Any finer, and a single cell could not be seen.


def draw_pareto(
    kinds: Sequence[KindCount], unknown: int, steps: Mapping[str, str], dies: int, target: Path
) -> None:
    bars = [*kinds, *[KindCount("unknown", unknown, unknown)] * bool(unknown)]
    bars.sort(key=lambda each: -each.expected)
    if len(bars) > _MOST_KINDS:
        rest, bars = bars[_MOST_KINDS - 1 :], bars[: _MOST_KINDS - 1]
        sums = sum(each.certain for each in rest), sum(each.expected for each in rest)
        bars.append(KindCount("others", *sums))
    certain, expected = np.array([each[1:] for each in bars], float).reshape(-1, 2).T
    figure = Figure(figsize=(max(5.5, 1.6 + 1.15 * len(bars)), 4.2), layout="constrained")
    axes, places, total = figure.subplots(), np.arange(len(bars)), expected.sum()
    axes.bar(places, certain, color="#0072B2", label=f"at least {SURE:.0%} sure")
    shared: dict[str, Any] = {"color": "white", "edgecolor": "#0072B2", "hatch": "////"}
    axes.bar(places, expected - certain, bottom=certain, label="share of ambiguous ones", **shared)
    axes.plot(places, expected.cumsum(), "o-", color="#D55E00", label="cumulative")
    notes = {kind: textwrap.wrap(f"({step})", 16) for kind, step in steps.items() if step}
    labels = ("\n".join([each.kind, *notes.get(each.kind, ())]) for each in bars)
    axes.set_xticks(places, list(labels), fontsize=8, parse_math=False)
    axes.set(ylabel="defects", ylim=(0, 1.05 * (total or 1)))
    axes.set_xlabel("kind, and the fabrication step behind it")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    right = axes.twinx()
    right.set_ylim(0, 1.05)
    right.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title(f"{total:,.0f} defects in {_dies(dies)}")
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    _save(figure, target)


def draw_bitmap(rows: ArrayLike, columns: ArrayLike, shape: Shape, dies: int, target: Path) -> None:
    """Of each die's failing cells, stacked."""
    spans = [-(-side // _MOST_PIXELS) for side in shape]
    edges = [np.arange(0, side + span, span) - 0.5 for side, span in zip(shape, spans, strict=True)]
    counts = np.histogram2d(np.asarray(rows), np.asarray(columns), edges)[0]
    figure = Figure(figsize=(6.4, 5.4), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        np.ma.masked_equal(counts, 0),
        # Without its palest part, in which a single failure would be lost.
        cmap=ListedColormap(colormaps["viridis"](np.linspace(0.75, 0, 64))),
        vmin=0,
        vmax=max(counts.max(), 1),
        extent=(-0.5, edges[1][-1], edges[0][-1], -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    block = "" if spans == [1, 1] else f" in each {spans[0]}x{spans[1]} block"
    figure.colorbar(image, label=f"failing cells{block}", ticks=MaxNLocator(integer=True))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="column", ylabel="row", title=f"Failing cells of {_dies(dies)}, {shape}")
    _save(figure, target)


def _dies(count: int) -> str:
    return "1 die" if count == 1 else f"{count:,} dies"


def _save(figure: Figure, target: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format="png", dpi=150)
