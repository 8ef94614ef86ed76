"""An axis of resistance, over the bands that give each state."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from faultsim.bench.thresholds import States
from faultsim.report.style import SMALL, engineering

_BANDS = {"H": "#DCDCDC", "L": "#DCDCDC", "U": "#F7F0B0"}
_NAME = 0.1  # Inches of height that a state's name takes.


def mark_states(
    axes: Axes, states: States, shown: Sequence[float], inches: float, named: bool = True
) -> None:
    """The axis is that many inches high, and holds every band and the resistances `shown`."""
    boundaries, room = states.boundaries, 2.5 if states.levels.count == 2 else 1.3
    low = min([boundaries[0] / room, *(each / 1.2 for each in shown)])
    high = max([boundaries[-1] * room, *(each * 1.2 for each in shown)])
    axes.set_ylim(low, high)  # First, or a flat curve is scaled to no height, with a warning.
    axes.set_yscale("log")
    if inches / math.log10(high / low) > 0.9:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    engineering(axes.yaxis)
    limits, beside, last = (low, *boundaries, high), axes.get_yaxis_transform(), -math.inf
    for state, bottom, top in zip(states.levels.states, limits, limits[1:], strict=False):
        if colour := _BANDS.get(state[0]):
            axes.axhspan(bottom, top, fc=colour, ec="#AAAAAA", lw=0.3, zorder=0)
        middle = (bottom * top) ** 0.5
        place = inches * math.log(middle / low) / math.log(high / low)
        if named and "-" not in state and place - last >= _NAME:
            axes.annotate(
                state, (1, middle), (2, 0), beside, "offset points", va="center", fontsize=SMALL
            )
            last = place
