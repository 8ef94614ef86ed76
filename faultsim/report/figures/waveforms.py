"""One point's waveforms beside the defect-free ones, with the boundaries that judge them."""

import math
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from faultsim.bench.stimulus import Cycle
from faultsim.bench.thresholds import States, Thresholds
from faultsim.spice.waveforms import Floats
from faultsim.units import format_quantity

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_BANDS = {"H": "#E4E4E4", "L": "#E4E4E4", "U": "#FBF6C3"}


@dataclass(frozen=True)
class Traces:
    """One simulation's curves, each group by label."""

    time: Floats
    nodes: Mapping[str, Floats]
    device_voltages: Mapping[str, Floats]
    resistances: Mapping[str, Floats]
    current: Floats
    unit: str = "A"


def draw_waveforms(
    columns: Mapping[str, Traces],
    cycles: Sequence[Cycle],
    states: States,
    thresholds: Thresholds,
    title: str,
    target: Path,
    image_format: str,
) -> None:
    """One column of plots for each entry of `columns`, under its key."""
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    # matplotlib's own wrapping reads $ as mathematics, whatever `parse_math` says.
    wrapped = "\n".join(textwrap.fill(line, 125) for line in title.split("\n"))
    figure.suptitle(wrapped, parse_math=False, fontsize=11)
    grid = figure.subplots(4, len(columns), sharex=True, sharey="row", squeeze=False)
    node_names = sorted({name for traces in columns.values() for name in traces.nodes})
    for (heading, traces), plots in zip(columns.items(), grid.T, strict=True):
        nodes, voltages, resistances, current = plots
        nodes.set_title(heading, fontsize=10, parse_math=False, pad=16)
        _plot(nodes, traces.time, traces.nodes, node_names)
        _plot(voltages, traces.time, traces.device_voltages, list(traces.device_voltages))
        _plot(resistances, traces.time, traces.resistances, list(traces.resistances))
        _mark_states(resistances, states, columns)
        _mark_reads(current, traces, cycles, thresholds)
        for cycle in cycles:
            name = cycle.name
            above = nodes.get_xaxis_transform()
            nodes.text((cycle.start + cycle.stop) / 2, 1.02, name, transform=above, ha="center")
            for axes in plots:
                axes.axvline(cycle.stop, color="#BBBBBB", linewidth=0.6)
        current.set_xlim(0, cycles[-1].stop)
        current.xaxis.set_major_locator(MaxNLocator(6, steps=(1, 2, 5, 10), prune="upper"))
        current.xaxis.set_major_formatter(EngFormatter(unit="s"))
    names = (
        "cell's nodes (V)",
        "across device (V)",
        "device at read bias (Ω)",
        f"sensed ({traces.unit})",
    )
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(name)
    for plots in grid:
        _add_legend(plots)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(target, format=image_format, dpi=110)


def _add_legend(plots: Sequence[Axes]) -> None:
    """One for the row, beside it, where it hides no curve."""
    handles = {
        str(artist.get_label()): artist
        for axes in plots
        for artist in axes.get_legend_handles_labels()[0]
    }
    legend = plots[-1].legend(
        handles.values(),
        handles,
        fontsize=8,
        loc="center left",
        bbox_to_anchor=(1.04, 0.5),
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _plot(axes: Axes, time: Floats, curves: Mapping[str, Floats], labels: Sequence[str]) -> None:
    """`labels` is the whole row's, so that a curve looks the same in each column."""
    for label, values in curves.items():
        index = labels.index(label)
        style = ("-", "--", "-.", ":")[index % 4]
        # matplotlib hides a label that starts with an underscore.
        axes.plot(time, values, style, color=_COLOURS[index % len(_COLOURS)], label=f" {label}")
    axes.margins(y=0.08)


def _mark_states(axes: Axes, states: States, columns: Mapping[str, Traces]) -> None:
    boundaries = states.boundaries
    curves = [curve for traces in columns.values() for curve in traces.resistances.values()]
    room = 2.5 if states.levels.count == 2 else 1.3
    low = min(boundaries[0] / room, *(curve.min() / 1.2 for curve in curves))
    high = max(boundaries[-1] * room, *(curve.max() * 1.2 for curve in curves))
    limits = (low, *boundaries, high)
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    beside = axes.get_yaxis_transform()
    for state, bottom, top in zip(states.levels.states, limits, limits[1:], strict=False):
        axes.axhspan(bottom, top, color=_BANDS.get(state[0], "#FFFFFF"), zorder=0)
        if "-" not in state and (states.levels.count <= 8 or not state.isdigit()):
            axes.text(1.01, (bottom * top) ** 0.5, state, transform=beside, va="center")


def _mark_reads(axes: Axes, traces: Traces, cycles: Sequence[Cycle], limits: Thresholds) -> None:
    references, margins, _, sign = limits
    axes.plot(traces.time, traces.current, color=_COLOURS[0], label=" amplifier")
    if traces.unit == "V":
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=(1, 2, 5, 10)))
    else:
        # Writes draw far more current than reads, so the axis turns logarithmic past the reads.
        largest = max(abs(references[-1]), margins[-1]) or 1e-6
        linear = 10 ** math.ceil(math.log10(largest))
        axes.set_yscale("symlog", linthresh=linear, linscale=len(margins))
    axes.margins(y=0.18)
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    bands = [
        (sign * (at - by), sign * (at + by)) for at, by in zip(references, margins, strict=True)
    ]
    for band in bands:
        axes.axhspan(*band, color="#F0E442", zorder=0, label=" read gives ?")
    strobes = [cycle.strobe for cycle in cycles if cycle.is_read]
    if strobes:
        sensed = np.interp(strobes, traces.time, traces.current)
        axes.plot(strobes, sensed, "o", color=_COLOURS[1], label=" strobe")
        for point in zip(strobes, sensed, strict=True):
            text = format_quantity(point[1], traces.unit)
            # Off the curve, which would read as a minus sign; a late strobe has no room after it.
            above, late = point[1] >= 0, point[0] > 0.9 * cycles[-1].stop
            axes.annotate(
                text,
                point,
                xytext=(0, 4 if above else -5),
                textcoords="offset points",
                ha="right" if late else "center",
                va="bottom" if above else "top",
                fontsize=8,
            )
    beside = axes.get_yaxis_transform()
    sides = ("top", "bottom")[::sign]
    axes.text(1.01, bands[0][0], "0", transform=beside, va=sides[0])
    axes.text(1.01, bands[-1][1], str(len(bands)), transform=beside, va=sides[1])
