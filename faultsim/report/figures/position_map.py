"""The position map: for each defect, the array coloured by the size at which faults begin."""

import math
import warnings
from collections.abc import Collection, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from faultsim.memory.dictionary import SOLVER_FAILURE
from faultsim.memory.states import Cell
from faultsim.report.onsets import Edge, Onsets

_NOT_SIMULATED = "not simulated"
_LEGEND = {
    None: ("no fault", "#D0D0D0"),
    _NOT_SIMULATED: (_NOT_SIMULATED, "#FFFFFF"),
    SOLVER_FAILURE: ("solver failure", "#D55E00"),
}
_ACROSS = 4
_SIDE, _GAP, _ABOVE = 2.3, 1.0, 1.3  # Inches.
_LABELLED = 6  # Up to so many rows and columns, each cell shows its size.
_TICKS = 8


def _bands(simulated: Collection[int], count: int) -> list[range]:
    """Each simulated row or column, and each stretch between: a few cells of many stay visible."""
    runs = ([*run] for _, run in groupby(range(count), lambda at: at if at in simulated else None))
    return [range(run[0], run[-1] + 1) for run in runs]


def _ticks(bands: Sequence[range]) -> tuple[range, list[str]]:
    places = range(0, len(bands), math.ceil(len(bands) / _TICKS))
    ends = (dict.fromkeys((bands[at][0], bands[at][-1])) for at in places)
    return places, ["-".join(map(str, each)) for each in ends]


def _draw(axes: Axes, onsets: Onsets, shape: tuple[int, int]) -> set[str | None]:
    """Gives the keys of the legend that it used."""
    rows, columns = (_bands({cell[axis] for cell in onsets.cells}, shape[axis]) for axis in (0, 1))
    shown = {
        (y, x): onsets.first(cell) if cell in onsets.cells else _NOT_SIMULATED
        for y, row in enumerate(rows)
        for x, column in enumerate(columns)
        for cell in [Cell(row[0], column[0])]
    }
    edges = {at: each for at, each in shown.items() if isinstance(each, Edge)}
    others = {at: each for at, each in shown.items() if not isinstance(each, Edge)}
    ends = sorted({*edges.values()}) or [Edge(1.0)]
    least, most = ends[0].size, ends[-1].size
    norm = (LogNorm if onsets.scale == "log" and least > 0 else Normalize)(least, most)
    colours = colormaps["viridis" if onsets.rising else "viridis_r"]
    picture = np.empty((len(rows), len(columns), 4))
    for at, key in others.items():
        picture[at] = to_rgba(_LEGEND[key][1])
    if edges:
        sizes = np.array([edge.size for edge in edges.values()])
        picture[tuple(np.array([*edges]).T)] = colours(norm(sizes) if least < most else 0.5)
    axes.imshow(picture, aspect="auto", interpolation="nearest")
    if max(len(rows), len(columns)) <= _LABELLED:
        axes.set_xticks(np.arange(1, len(columns)) - 0.5, minor=True)
        axes.set_yticks(np.arange(1, len(rows)) - 0.5, minor=True)
        axes.grid(which="minor", color="white", linewidth=0.5)
        for (y, x), edge in edges.items():
            ink = "black" if picture[y, x, 1] > 0.6 else "white"
            axes.text(x, y, onsets.text(edge), ha="center", va="center", fontsize=7, color=ink)
    elif least < most:
        bar = axes.figure.colorbar(
            ScalarMappable(norm, colours), axes.inset_axes((1.03, 0, 0.05, 1))
        )
        marked = dict.fromkeys((ends[0], ends[-1]))
        bar.set_ticks([edge.size for edge in marked], labels=[*map(onsets.text, marked)], size=7)
        bar.ax.yaxis.set_minor_locator(NullLocator())
    elif edges:
        box = {"color": "white"}
        middle = {"ha": "center", "va": "center", "transform": axes.transAxes}
        axes.text(0.5, 0.5, f"all at {onsets.text(ends[0])}", middle, fontsize=7, bbox=box)
    way = "from this size up" if onsets.rising else "from this size down"
    title = f"{onsets.label}\n{way}" + (" (Ω)" if onsets.unit == "ohm" else "")
    axes.set_title(title, fontsize=8, parse_math=False)
    axes.set_xticks(*_ticks(columns))
    axes.set_yticks(*_ticks(rows))
    axes.tick_params(which="both", labelsize=7, length=0)
    axes.set_xlabel("column", fontsize=7, labelpad=1)
    axes.set_ylabel("row", fontsize=7, labelpad=1)
    return {*others.values()}


def draw_position_map(
    defects: Sequence[Onsets], shape: tuple[int, int], title: str, target: Path
) -> None:
    """`shape` is the array's rows and columns."""
    across, pitch = min(len(defects), _ACROSS), _SIDE + _GAP
    width = max(across, 2) * pitch + 0.3
    height = math.ceil(len(defects) / across) * pitch + _ABOVE - _GAP / 2
    figure, used = Figure(figsize=(width, height)), set[str | None]()
    for number, onsets in enumerate(defects):
        down, right = divmod(number, across)
        left = (width - across * pitch + _GAP) / 2 + right * pitch
        bottom = height - _ABOVE - down * pitch - _SIDE
        axes = figure.add_axes((left / width, bottom / height, _SIDE / width, _SIDE / height))
        used |= _draw(axes, onsets, shape)
    figure.text(0.5, 1 - 0.12 / height, title, ha="center", va="top", parse_math=False)
    note = "Where the first fault begins. Darker is milder, on each map's own scale. "
    note += "[ ]: no milder size was swept."
    figure.text(0.5, 1 - 0.38 / height, note, ha="center", va="top", fontsize=7.5)
    figure.legend(
        handles=[
            Patch(facecolor=colour, edgecolor="black", linewidth=0.5, label=text)
            for key, (text, colour) in _LEGEND.items()
            if key in used
        ],
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.5 / height),
        ncols=3,
        fontsize=7.5,
        frameon=False,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format="png", dpi=120)
