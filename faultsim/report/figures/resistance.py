"""The device's final resistance against the defect's size, over the bands of the states."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from faultsim.bench.thresholds import States
from faultsim.campaign.results import Measurement, TaskResult
from faultsim.report.figures.size_axis import label_sizes, mark_failures
from faultsim.report.figures.state_bands import mark_states
from faultsim.report.style import RULE, Sheet, add_key, series, styled, titled

MOST_SEQUENCES = 4
_STILL = math.log(1.05)  # A resistance that moves less than this over all sizes says little.


def telling_sequences(points: Iterable[Measurement]) -> dict[str, list[Measurement]]:
    """The shortest that the defect moves, and of those the ones that it moves most."""
    found: dict[str, list[Measurement]] = defaultdict(list)
    for point in points:
        found[point.sequence].append(point)

    def moved(sequence: str) -> float:
        """In its first sample, since the others differ from that with no defect too."""
        own = [each for each in found[sequence] if each.sample == found[sequence][0].sample]
        logs = [math.log(each.resistance) for each in own if each.resistance] or [0]
        return round(max(logs) - min(logs), 3)

    def rank(sequence: str) -> tuple[int, float]:
        return sum(map(sequence.count, "wr")) or 2, -moved(sequence)

    moving = [sequence for sequence in found if moved(sequence) >= _STILL]
    chosen = sorted(moving or found, key=rank)[:MOST_SEQUENCES]
    return {sequence: own for sequence, own in found.items() if sequence in chosen}


@styled()
def resistance_plot(
    result: TaskResult,
    curves: dict[str, list[Measurement]],
    states: States,
    title: str,
    width: float,
) -> Sheet:
    """A marker for each stored point. Samples are not joined, since each has its own sizes."""
    inches = 1.75 if states.levels.count == 2 else 2.6
    figure = titled(width, inches + 0.45, title)
    axes = figure.add_subplot(xscale=result.scale, ylabel="final resistance (Ω)")
    handles: list[Artist] = []
    skips = False
    for index, (sequence, points) in enumerate(curves.items()):
        solved = sorted({(each.size, each.resistance) for each in points if each.resistance})
        look: dict[str, Any] = series(index) | {
            "linestyle": "",
            "markersize": 2 if result.samples > 1 else 3.2,
        }
        sizes, ohms = [size for size, _ in solved], [ohm for _, ohm in solved]
        handles += axes.plot(sizes, ohms, label=sequence, mfc="none", **look)
        if result.samples == 1:
            failed = [each.size for each in points if not each.resistance]
            steps, leaps = _joins(solved, result.sizes, failed)
            for joins, dashes in ((steps, "-"), (leaps, ":")):
                axes.add_collection(LineCollection(joins, color=look["color"], ls=dashes, lw=0.6))
            skips |= bool(leaps)
    axes.update_datalim([(size, states.boundaries[0]) for size in result.sizes])
    axes.autoscale_view()
    shown = [each.resistance for own in curves.values() for each in own if each.resistance]
    mark_states(axes, states, shown, inches)
    label_sizes(axes, result.unit, width - 0.6)
    handles += [Line2D([], [], color=RULE, ls=":", label="not simulated")] * skips
    handles += mark_failures(axes, sorted({failure.size for failure in result.failures}))
    add_key(figure, handles)
    return figure


_Join = tuple[tuple[float, float], tuple[float, float]]


def _joins(
    solved: Sequence[tuple[float, float]], sizes: Sequence[float], failed: Sequence[float]
) -> tuple[list[_Join], list[_Join]]:
    """Those between neighbours on the grid, and those over skipped sizes; none over a failure."""
    after = dict(pairwise(sizes))
    joins = [(a, b) for a, b in pairwise(solved) if not any(a[0] < at < b[0] for at in failed)]
    steps = [(a, b) for a, b in joins if after.get(a[0]) == b[0]]
    return steps, [(a, b) for a, b in joins if after.get(a[0]) != b[0]]
