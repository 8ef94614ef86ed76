"""The fault map: defects down the side, size along an axis, a lane for each kind of fault."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from faultsim.campaign.results import TaskResult
from faultsim.memory.dictionary import FAULT, SOLVER_FAILURE, WEAK, Row
from faultsim.memory.primitives import FaultPrimitive
from faultsim.report.figures.size_axis import label_sizes
from faultsim.report.style import (
    LINE,
    SMALL,
    Key,
    Sheet,
    inches_of,
    lines_in,
    styled,
    titled,
    wrapped,
)
from faultsim.report.summary import (
    COMPUTE_ONLY,
    IN_THIS_CELL,
    defect_labels,
    escape_of,
    essential_rows,
)
from faultsim.spice.waveforms import Floats


class Look(NamedTuple):
    """No two have the same hatch in the same ink, so colour is not needed to tell them apart."""

    label: str
    colour: str
    hatch: str
    ink: str


def _dark(label: str, colour: str, hatch: str = "") -> Look:
    return Look(label, colour, hatch * (6 // max(len(hatch), 1)), "white")


def _light(label: str, colour: str, hatch: str = "") -> Look:
    return _dark(label, colour, hatch)._replace(ink="black")


LOOKS = {
    "SF": _light("state (SF)", "#56B4E9", "/"),
    "TF": _dark("transition (TF)", "#0072B2"),
    "SA": _dark("stuck-at (SA)", "#004466", "|"),
    "SW": _dark("slow write (SW)", "#0072B2", "-"),
    "FW": _light("fast write (FW)", "#66CCBB", "x"),
    "WDF": _dark("write disturb (WDF)", "#332288", "\\"),
    "IRF": _dark("incorrect read (IRF)", "#D55E00", "/"),
    "RDF": _dark("read disturb (RDF, DRDF, RRDF)", "#882255", "x"),
    "RRF": _light("random read (RRF)", "#E69F00", "\\"),
    "U": _light("undefined state", "#F0E442", "."),
    "deep": _light("deep state", "#BBBB55", "+"),
    "CF": _dark("coupling (CF)", "#008060", "."),
    "dynamic": _light("dynamic", "#DD99C0", "|"),
    "compute": _dark("compute", "#AA4499", "+"),
    COMPUTE_ONLY: _dark(COMPUTE_ONLY, "#CC2255", "/|"),
    IN_THIS_CELL: _light(f"{IN_THIS_CELL}†", "#FF99AA", "-"),
    "decoder": _light("word line (AF, delay, PIF)", "#99DD99", "\\|"),
    "amplifier": _dark("amplifier (SASF, USAF, SSAF)", "#664411", "o"),
    WEAK: _light("weak", "#BBBBBB"),
    SOLVER_FAILURE: Look("solver failure", "#000000", "", "black"),
}
_LANE = 0.062  # Inches.
_UNCERTAIN_LANE = 2  # Times as high, to show a probability,
_THINNEST = 0.15  # of which this much is drawn for the rarest fault.
_BETWEEN, _TICKS, _AXIS = 0.045, 0.18, 0.34  # Inches: between defects, above a panel, below it.
_BAND, _EDGE, _OUTLINE = "#F1F1F1", "#333333", "#999999"
# How far a size's bar may reach to each side: a share of the axis, and a tenth of a decade.
_REACH = 1 / 80
_LOG_REACH = math.log(10) / 10
_IN_THIS_CELL_NOTE = "† Memory sequences were tried on the defective cell alone."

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
        self.logarithmic, self.ends = logarithmic, (min(sizes), max(sizes))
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


class Strip(NamedTuple):
    """One result, without its rows: for each kind of fault, its probability at each size."""

    label: str
    axis: tuple[str, str]  # The unit and the scale.
    sizes: Sequence[float]
    lanes: dict[str, Floats]

    @property
    def uncertain(self) -> bool:
        return any(((lane > 0) & (lane < 0.9999)).any() for lane in self.lanes.values())

    @property
    def lane_inches(self) -> float:
        return _LANE * (_UNCERTAIN_LANE if self.uncertain else 1)

    @property
    def inches(self) -> float:
        return max(len(self.lanes) * self.lane_inches, lines_in(self.label) * 1.2 * SMALL / 72)


def strips_of(results: Iterable[TaskResult], width: float) -> list[Strip]:
    """One result's rows are held at a time."""
    kept = [(replace(each, rows=(), failures=()), _lanes(each)) for each in results]
    labels = defect_labels([result for result, _ in kept])
    return [
        Strip(wrapped(label, 0.4 * width, 4, SMALL), (each.unit, each.scale), each.sizes, lanes)
        for label, (each, lanes) in zip(labels, kept, strict=True)
    ]


def _lanes(result: TaskResult) -> dict[str, Floats]:
    index_of = {size: index for index, size in enumerate(result.sizes)}
    # In a lane, the primitives of one sequence and cell exclude each other, so they add up.
    odds: dict[str, dict[object, Floats]] = defaultdict(dict)
    for row in essential_rows(result):
        cells = row.victim_row, row.victim_column, row.aggressor_row, row.aggressor_column
        lane, key = odds[_category(row, result)], (row.sequence, cells, row.addresses)
        if key not in lane:
            lane[key] = np.zeros(len(result.sizes))
        lane[key][index_of[row.size_from] : index_of[row.size_to] + 1] += row.probability or 1
    return {name: np.max([*odds[name].values()], axis=0) for name in LOOKS if name in odds}


class _Panel:
    """The defects whose sizes share an axis. Heights are in inches from its top."""

    def __init__(self, strips: Sequence[Strip]) -> None:
        self._unit, scale = strips[0].axis
        self._axis = _Axis([s.sizes[end] for s in strips for end in (0, -1)], scale == "log")
        self._bands: list[_Corners] = []
        self._bars: dict[str, list[_Corners]] = defaultdict(list)
        self._labels: list[tuple[str, float]] = []
        self.outlined: list[_Corners] = []
        self.inches = _BETWEEN
        for strip in strips:
            self._add(strip)
        self.above = _TICKS if self.inches > 2 else 0.04

    def _add(self, strip: Strip) -> None:
        extents, thickness = self._axis.extents(strip.sizes), strip.lane_inches
        bottom = self.inches + (strip.inches - len(strip.lanes) * thickness) / 2
        for name, lane in strip.lanes.items():
            bottom += thickness
            for share, run in groupby(range(len(lane)), lane.__getitem__):
                if share:
                    filled = thickness * min(max(share, _THINNEST), 1)
                    bars = _bars(map(extents.__getitem__, run), bottom - filled, filled)
                    self._bars[name] += bars
        bands = _bars(extents, self.inches, strip.inches)
        self._bands += bands
        ends = (strip.sizes[0], strip.sizes[-1])
        if len(bands) > 1 or len(extents) == 1 or ends != self._axis.ends:
            self.outlined += bands
        self._labels.append((strip.label, self.inches + strip.inches / 2))
        self.inches += strip.inches + _BETWEEN

    def draw(self, axes: Axes, inches: float) -> None:
        def add(shapes: list[_Corners], face: str, edge: str, line: float, layer: float) -> Artist:
            drawn = PolyCollection(shapes, facecolors=face, edgecolors=edge, linewidths=line)
            drawn.set_zorder(layer)
            return axes.add_collection(drawn, autolim=False)

        axes.set_xscale("log" if self._axis.logarithmic else "linear")
        add(self._bands, _BAND, "none", 0, 0).set_label("fault-free")
        for name, bars in self._bars.items():
            look = LOOKS[name]
            add(bars, look.colour, look.ink, 0, 3).set(hatch=look.hatch, label=look.label)
            add(bars, "none", _EDGE, 0.25, 4)
        least, most = self._axis.limits
        if self.outlined:
            ticks = [tick for _, tick in self._labels]
            axes.hlines(ticks, least, most, _OUTLINE, ":", linewidth=0.4, zorder=-1)
            add(self.outlined, "none", _OUTLINE, 0.3, 2)
        axes.set(xlim=(least, most), ylim=(self.inches, 0), yticks=[])
        label_sizes(axes, self._unit, inches)
        axes.tick_params(top=self.above == _TICKS, labeltop=self.above == _TICKS)
        axes.grid(axis="x", color="#CCCCCC")
        beside, x = axes.get_yaxis_transform(), -0.04 / inches
        for label, tick in self._labels:
            axes.text(x, tick, label, transform=beside, ha="right", va="center", fontsize=SMALL)


def _panels(strips: Sequence[Strip]) -> list[_Panel]:
    axes = dict.fromkeys(strip.axis for strip in strips)
    return [_Panel([strip for strip in strips if strip.axis == axis]) for axis in axes]


def _key(strips: Sequence[Strip], has_gaps: bool, width: float) -> tuple[Key, str]:
    """The legend, and the notes under it."""
    used = {name for strip in strips for name in strip.lanes}
    handles: list[Artist] = [
        Patch(facecolor=look.colour, edgecolor=look.ink, hatch=look.hatch, lw=0, label=look.label)
        for name, look in LOOKS.items()
        if name in used
    ]
    handles.append(Patch(facecolor=_BAND, edgecolor=_OUTLINE, lw=0.3, label="fault-free"))
    if has_gaps:
        handles.append(Line2D([], [], color=_OUTLINE, linestyle=":", label="not simulated"))
    notes = [_IN_THIS_CELL_NOTE] * (IN_THIS_CELL in used)
    notes += ["A bar's height in its lane is the probability."] * any(s.uncertain for s in strips)
    return Key(handles, width), "\n".join(notes)


@styled()
def pages_of(strips: Sequence[Strip], width: float, height: float) -> list[list[Strip]]:
    """As few as fit that height, about equally full."""
    key, notes = _key(strips, True, width)
    room = height - key.inches - lines_in(notes) * LINE

    def filled(limit: float) -> Iterator[list[Strip]]:
        page: list[Strip] = []
        used, axes = 0.0, set[tuple[str, str]]()
        for strip in strips:
            panel = _TICKS + _BETWEEN + _AXIS
            if page and used + strip.inches + _BETWEEN + panel * (strip.axis not in axes) > limit:
                yield page
                page, used, axes = [], 0.0, set()
            used += strip.inches + _BETWEEN + panel * (strip.axis not in axes)
            page.append(strip)
            axes.add(strip.axis)
        yield page

    return min(([*filled(share * room)] for share in np.linspace(0.5, 1, 11)), key=len)


@styled()
def fault_map(strips: Sequence[Strip], title: str, width: float) -> Sheet:
    panels = _panels(strips)
    key, notes = _key(strips, any(panel.outlined for panel in panels), width)
    # Margins are set by hand: automatic layout would draw all the text twice.
    left = 0.08 + max(inches_of(strip.label) for strip in strips)
    inches, foot = width - left - 0.12, lines_in(notes) * LINE
    top = sum(panel.above + panel.inches + _AXIS for panel in panels) + key.inches + foot
    figure = titled(width, top, title, arranged=False)
    height = figure.get_figheight()
    for panel in panels:
        top -= panel.above + panel.inches
        place = left / width, top / height, inches / width, panel.inches / height
        panel.draw(figure.add_axes(place), inches)
        top -= _AXIS
    key.draw(figure, "lower center", bbox_to_anchor=(0.5, foot / height))
    if notes:
        figure.text(0.5, 0.02 / height, notes, ha="center", va="bottom", fontsize=SMALL)
    return figure
