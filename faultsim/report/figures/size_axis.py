"""An axis of defect sizes."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator

from faultsim.devices.defects import RATIO


def label_sizes(axes: Axes, unit: str, inches: float) -> None:
    """Ticks and a label for an x axis of that length, whose scale and limits are set."""
    least, most = axes.get_xlim()
    ticks = min(int(inches / 0.3), 10)
    if axes.get_xscale() == "log" and most / least > 10:
        steps = (1, 2, 5) if most / least < 10 ** (ticks / 3) else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=ticks + 3))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(max(ticks - 2, 3), steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter("{x:g}" if unit == RATIO else EngFormatter(sep=""))
    axes.set_xlabel(f"defect size ({ {'ohm': 'Ω', RATIO: 'relative'}.get(unit, unit) })")


def mark_failures(axes: Axes, sizes: list[float]) -> list[Line2D]:
    """Crosses on the top edge, where they cannot be taken for values. Gives the legend's entry."""
    if not sizes:
        return []
    edge, tops = axes.get_xaxis_transform(), [1] * len(sizes)
    return axes.plot(
        sizes, tops, "kx", ms=4, mew=0.9, transform=edge, clip_on=False, label="solver failure"
    )
