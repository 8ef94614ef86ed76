"""The fault map: defects down the side, size along an axis, a coloured lane for each fault."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from faultsim.campaign.results import TaskResult
from faultsim.devices.defects import RATIO
from faultsim.memory.dictionary import FAULT, SOLVER_FAILURE, WEAK, Row
from faultsim.memory.primitives import FaultPrimitive
from faultsim.report.summary import (
    COMPUTE_ONLY,
    IN_THIS_CELL,
    defect_labels,
    escape_of,
    essential_rows,
)
from faultsim.spice.waveforms import Floats

# Okabe and Ito's palette, which colour-blind readers can tell apart, and three darker tones.
_LEGEND = {
    "SF": ("state (SF)", "#56B4E9"),
    "TF": ("transition (TF)", "#0072B2"),
    "SA": ("stuck-at (SA)", "#004466"),
    "SW": ("slow write (SW)", "#0072B2"),
    "FW": ("fast write (FW)", "#44AA99"),
    "WDF": ("write disturb (WDF)", "#332288"),
    "IRF": ("incorrect read (IRF)", "#D55E00"),
    "RDF": ("read disturb (RDF, DRDF, RRDF)", "#882255"),
    "RRF": ("random read (RRF)", "#E69F00"),
    "U": ("undefined state", "#F0E442"),
    "deep": ("deep state", "#999933"),
    "CF": ("coupling (CF)", "#009E73"),
    "dynamic": ("dynamic", "#CC79A7"),
    "compute": ("compute", "#AA4499"),
    COMPUTE_ONLY: (COMPUTE_ONLY, "#EE3377"),
    IN_THIS_CELL: (f"{IN_THIS_CELL}†", "#FF99AA"),
    "decoder": ("word line (AF, delay, PIF)", "#117733"),
    "amplifier": ("amplifier (SASF, USAF, SSAF)", "#664411"),
    WEAK: ("weak", "#AAAAAA"),
    SOLVER_FAILURE: ("solver failure", "#000000"),
}
_LANE_INCHES = 0.055
_MIN_LANES = 2
_UNCERTAIN_LANE = 2  # Times as high, to show a probability,
_THINNEST = 0.15  # of which this much is drawn for the rarest fault.
_BAND = "#F1F1F1"
_OUTLINE = "#999999"
# How far a size's bar may reach to each side: a share of the axis, and a tenth of a decade.
_REACH = 1 / 80
_LOG_REACH = math.log(10) / 10
_IN_THIS_CELL_NOTE = (
    "† Memory sequences were tried on the defective cell alone. "
    '"aggressors: neighbours" tries other cells.'
)

_Corners = list[tuple[float, float]]


def _category(row: Row, result: TaskResult) -> str:
    if row.fp is None:
        is_amplifier = "SA" in (row.name or "")
        return row.outcome if row.outcome != FAULT else "amplifier" if is_amplifier else "decoder"
    if row.configuration == "compute":
        return escape_of(row, result) or "compute"
    primitive = FaultPrimitive.parse(row.fp, result.levels)
    if row.minimal and len(primitive.sequence.operations) > 1:
        return "dynamic"
    if primitive.family.startswith("CF"):
        return "CF"
    if (prefix := primitive.name.removeprefix("d")[:2]) in ("SW", "FW", "SA"):
        return prefix
    if primitive.is_undefined:
        return "U"
    if primitive.name.removeprefix("d").startswith("Deep"):
        return "deep"
    return "RDF" if primitive.family.endswith("RDF") else primitive.family


class _Axis:
    """The sizes that a panel shows, and how much of them each simulated one stands for."""

    def __init__(self, sizes: Sequence[float], logarithmic: bool) -> None:
        self.logarithmic = logarithmic
        low, high = self._place(min(sizes)), self._place(max(sizes))
        if low == high:
            room = 1 if logarithmic else abs(low) / 2 or 1
            low, high = low - room, high + room
        self._reach = min((high - low) * _REACH, _LOG_REACH if logarithmic else math.inf)
        self.limits = self._size(low - self._reach), self._size(high + self._reach)

    def _place(self, size: float) -> float:
        return math.log(size) if self.logarithmic else size

    def _size(self, place: float) -> float:
        return math.exp(place) if self.logarithmic else place

    def extents(self, sizes: Sequence[float]) -> list[tuple[float, float]]:
        """Each size's bar. Near neighbours meet halfway, and distant ones leave a gap."""
        line = [*map(self._place, sizes)]
        halves = [(high - low) / 2 for low, high in pairwise(line)] or [self._reach]
        lefts = [line[0] - min(halves[0], self._reach)]
        rights = []
        for (low, high), half in zip(pairwise(line), halves, strict=False):
            # Sizes are rounded, so the steps of an even grid differ a little.
            meet = half <= 1.01 * self._reach
            rights.append(low + (half if meet else self._reach))
            lefts.append(rights[-1] if meet else high - self._reach)
        rights.append(line[-1] + min(halves[-1], self._reach))
        return [(self._size(a), self._size(b)) for a, b in zip(lefts, rights, strict=True)]


def _bars(extents: Iterable[tuple[float, float]], top: float, height: float) -> list[_Corners]:
    """One rectangle for each unbroken stretch."""
    joined: list[tuple[float, float]] = []
    for left, right in extents:
        touches = joined and joined[-1][1] == left
        joined.append((joined.pop()[0] if touches else left, right))
    return [[(a, top), (b, top), (b, top + height), (a, top + height)] for a, b in joined]


class _Panel:
    """The defects whose sizes share an axis."""

    def __init__(self, unit: str, axis: _Axis) -> None:
        self._unit, self._axis = unit, axis
        self._bands: list[_Corners] = []
        self._outlined: list[_Corners] = []
        self._bars: list[_Corners] = []
        self._colours: list[str] = []
        self._labels: list[tuple[str, float]] = []
        self._top = 0.5
        self.used: set[str] = set()
        self.uncertain = False

    @property
    def inches(self) -> float:
        return max(self._top * _LANE_INCHES, 0.4)

    @property
    def has_gaps(self) -> bool:
        return bool(self._outlined)

    def add(self, result: TaskResult, label: str) -> None:
        extents = self._axis.extents(result.sizes)
        index_of = {size: index for index, size in enumerate(result.sizes)}
        # In a lane, the primitives of one sequence and cell exclude each other, so they add up.
        odds: dict[str, dict[object, Floats]] = defaultdict(dict)
        for row in essential_rows(result):
            lane, key = (
                odds[_category(row, result)],
                (
                    row.sequence,
                    row.victim_row,
                    row.victim_column,
                    row.aggressor_row,
                    row.aggressor_column,
                    row.addresses,
                ),
            )
            along = lane.setdefault(key, np.zeros(len(result.sizes)))
            along[index_of[row.size_from] : index_of[row.size_to] + 1] += row.probability or 1
        lanes = {name: np.max([*odds[name].values()], axis=0) for name in _LEGEND if name in odds}
        uncertain = any(((lane > 0) & (lane < 0.9999)).any() for lane in lanes.values())
        thickness = _UNCERTAIN_LANE if uncertain else 1
        height = max(len(lanes) * thickness, _MIN_LANES)
        bottom = self._top + (height - len(lanes) * thickness) / 2
        for name, lane in lanes.items():
            bottom += thickness
            for share, run in groupby(range(len(lane)), lane.__getitem__):
                if share:
                    filled = thickness * min(max(share, _THINNEST), 1)
                    bars = _bars(map(extents.__getitem__, run), bottom - filled, filled)
                    self._bars += bars
                    self._colours += [_LEGEND[name][1]] * len(bars)
        bands = _bars(extents, self._top - 0.2, height + 0.4)
        self._bands += bands
        if len(bands) > 1 or len(extents) == 1:
            self._outlined += bands
        self._labels.append((label, self._top + height / 2))
        self.used.update(lanes)
        self.uncertain |= uncertain
        self._top += height + 1.2

    def draw(self, axes: Axes) -> None:
        axes.set_xscale("log" if self._axis.logarithmic else "linear")
        axes.add_collection(PolyCollection(self._bands, facecolors=_BAND, linewidths=0, zorder=0))
        axes.add_collection(
            PolyCollection(self._bars, facecolors=self._colours, antialiaseds=False, zorder=3)
        )
        least, most = self._axis.limits
        if self.has_gaps:
            ticks = [tick for _, tick in self._labels]
            axes.hlines(ticks, least, most, _OUTLINE, ":", linewidth=0.4, zorder=-1)
            axes.add_collection(
                PolyCollection(
                    self._outlined, facecolors="none", edgecolors=_OUTLINE, linewidths=0.5, zorder=2
                )
            )
        axes.set(xlim=(least, most), ylim=(self._top - 0.6, 0))
        unit = {"ohm": " (Ω)", RATIO: " (relative)"}.get(self._unit, f" ({self._unit})")
        axes.set_xlabel(f"defect size{unit}", fontsize=9)
        if self._axis.logarithmic and most / least > 10:
            axes.xaxis.set_major_locator(LogLocator(subs=(1,) if most / least > 1e3 else (1, 2, 5)))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 2.5, 5, 10]))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter("{x:g}" if self._unit == RATIO else EngFormatter(sep=""))
        tall = self.inches > 2
        axes.tick_params(labelsize=8, top=tall, labeltop=tall, left=False, labelleft=False)
        axes.set_yticks([])
        axes.grid(axis="x", color="#CCCCCC", linewidth=0.5)
        axes.set_axisbelow(True)
        beside = axes.get_yaxis_transform()
        for label, tick in self._labels:
            axes.text(-0.01, tick, label, transform=beside, ha="right", va="center", fontsize=7.5)


def draw_fault_map(results: Sequence[TaskResult], title: str, target: Path) -> None:
    labels = defect_labels(results)
    sizes: dict[tuple[str, str], list[float]] = defaultdict(list)
    for result in results:
        sizes[result.unit, result.scale] += result.sizes[0], result.sizes[-1]
    panels = {
        (unit, scale): _Panel(unit, _Axis(ends, scale == "log"))
        for (unit, scale), ends in sizes.items()
    }
    for result, label in zip(results, labels, strict=True):
        panels[result.unit, result.scale].add(result, label)
    used = set().union(*(panel.used for panel in panels.values()))

    # Margins in inches, set by hand: automatic layout would draw all the text twice.
    left, below, above = 0.3 + 0.062 * max(map(len, labels)), 0.75, 1.25
    width = left + 7.0
    height = sum(panel.inches + below for panel in panels.values()) + above - 0.2
    height += 0.15 * (IN_THIS_CELL in used)
    figure, top = Figure(figsize=(width, height)), height - above
    for panel in panels.values():
        bottom = top - panel.inches
        panel.draw(
            figure.add_axes((left / width, bottom / height, 6.7 / width, panel.inches / height))
        )
        top = bottom - below
    figure.text(0.5, 1 - 0.12 / height, title, ha="center", va="top", parse_math=False)
    if IN_THIS_CELL in used:
        figure.text(0.5, 0.03 / height, _IN_THIS_CELL_NOTE, ha="center", va="bottom", fontsize=7.5)
    handles: list[Artist] = [
        Patch(color=colour, label=text) for k, (text, colour) in _LEGEND.items() if k in used
    ]
    handles.append(Patch(color=_BAND, label="fault-free"))
    if any(panel.has_gaps for panel in panels.values()):
        handles.append(Line2D([], [], color=_OUTLINE, linestyle=":", label="not simulated"))
    if any(panel.uncertain for panel in panels.values()):
        handles.append(Patch(color="none", label="height in a lane: probability"))
    figure.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.3 / height),
        ncols=4,
        fontsize=7.5,
        frameon=False,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format="png", dpi=120)
