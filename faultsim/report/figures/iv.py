"""I-V and R-V plots of measured or simulated cycles, with their features marked."""

import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from faultsim.devices.iv.cycles import Curve, split_sweeps
from faultsim.devices.iv.features import READ_VOLTAGE, Features

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = {"V_SET": "^", "V_RESET": "v", "R_SET": "o", "R_RESET": "s"}
_MOST_CYCLES = 200


@dataclass(frozen=True)
class Group:
    """Cycles that share a colour, and the features of each."""

    label: str
    cycles: Sequence[Curve]
    features: Sequence[Features]


def draw_iv(
    groups: Sequence[Group],
    title: str,
    target: Path,
    image_format: str,
    read_voltage: float = READ_VOLTAGE,
) -> None:
    """Each group is drawn over those before it. `image_format` is png, pdf or svg."""
    figure = Figure(figsize=(11, 5), layout="constrained")
    # matplotlib's own wrapping reads $ as mathematics, whatever `parse_math` says.
    wrapped = "\n".join(textwrap.fill(line, 115, max_lines=2) for line in title.split("\n"))
    figure.suptitle(wrapped, parse_math=False, fontsize=11)
    currents, resistances = figure.subplots(1, 2, sharex=True)
    handles, marked = [], set()
    for index, group in enumerate(groups):
        colour = _COLOURS[index % len(_COLOURS)]
        count = len(group.cycles)
        shown = np.unique(np.linspace(0, count - 1, min(count, _MOST_CYCLES)).round().astype(int))
        _draw_cycles(currents, resistances, [group.cycles[k] for k in shown], colour)
        points = [_points(group.cycles[k], group.features[k], abs(read_voltage)) for k in shown]
        for name, marker in _MARKERS.items():
            if found := [point[name] for point in points if name in point]:
                axes = currents if name.startswith("V") else resistances
                x, y = zip(*found, strict=True)
                axes.plot(x, y, marker, color=colour, mec="black", mew=0.6, zorder=3)
                marked.add(name)
        label = textwrap.fill(group.label, 50, max_lines=2)
        label += f" ({len(shown)} of {count:,} cycles)" if len(shown) < count else ""
        handles.append(Line2D([], [], color=colour, label=f" {label}"))
    handles += [
        Line2D([], [], ls="", marker=marker, color="white", mec="black", label=name)
        for name, marker in _MARKERS.items()
        if name in marked
    ]
    _finish(currents, "|current| (A)")
    _finish(resistances, "resistance, |V/I| (Ω)")
    columns = len(handles) if len(groups) < 3 else 4
    legend = figure.legend(
        handles=handles, loc="outside lower center", ncols=columns, fontsize=9, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=image_format, dpi=110)


def _draw_cycles(currents: Axes, resistances: Axes, cycles: Sequence[Curve], colour: str) -> None:
    current_lines, resistance_lines = [], []
    for curve in (sweep.curve for cycle in cycles for sweep in split_sweeps(cycle)):
        # At zero volts the current is the meter's offset, which would stretch both axes.
        volts = np.abs(curve.voltage)
        kept = (volts > 0.005 * volts.max()) & (curve.current != 0)
        voltage, current = curve.voltage[kept], np.abs(curve.current[kept])
        current_lines.append(np.column_stack((voltage, current)))
        resistance_lines.append(np.column_stack((voltage, np.abs(voltage) / current)))
    alpha = max(0.15, max(len(cycles), 1) ** -0.3)
    for axes, lines in ((currents, current_lines), (resistances, resistance_lines)):
        axes.set_yscale("log")
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=1.1, alpha=alpha))
        for line in lines:
            axes.update_datalim(line)


def _points(cycle: Curve, found: Features, read_voltage: float) -> dict[str, tuple[float, float]]:
    """Where each feature of a cycle lies in its plot."""
    points = {}
    events = (("SET", found.v_set, found.r_set), ("RESET", found.v_reset, found.r_reset))
    for name, voltage, resistance in events:
        if voltage is None:
            continue
        # The first of the nearest points is the one on the way out.
        distance = np.abs(cycle.voltage - voltage)
        point = np.argmax(distance <= distance.min() + 1e-9)
        points[f"V_{name}"] = (voltage, abs(float(cycle.current[point])))
        if resistance is not None:
            points[f"R_{name}"] = (read_voltage if voltage > 0 else -read_voltage, resistance)
    return points


def _finish(axes: Axes, name: str) -> None:
    axes.autoscale_view()
    low, high = axes.get_ylim()
    if high < 3 * low:
        # Or a resistor's last digits would fill the plot, and look like a loop.
        middle = (low * high) ** 0.5
        axes.set_ylim(middle / 3**0.5, middle * 3**0.5)
    if high < 100 * low:
        steps = (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
        axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="#E4E4E4", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.set_xlabel("voltage (V)")
    axes.set_ylabel(name)
