"""Yield against the defect rate, with a curve for each number of spares."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.ticker import PercentFormatter

from faultsim.analysis.crossbar.yields import Yield
from faultsim.report.style import COLUMN, add_key, save, series, styled, titled


@styled()
def draw_yields(yields: Sequence[Yield], title: str, path: Path) -> None:
    figure = titled(COLUMN, 2.3, title)
    axes = figure.add_subplot(xlabel="defective cells", ylabel="yield")
    for index, spares in enumerate(dict.fromkeys(each.spares for each in yields)):
        own = sorted(each for each in yields if each.spares == spares)
        rates = [each.rate for each in own]
        label = f"spare rows {spares.rows}, columns {spares.columns}"
        axes.plot(rates, [each.share for each in own], label=label, **series(index))
        lows, highs = [each.low for each in own], [each.high for each in own]
        axes.fill_between(rates, lows, highs, color=series(index)["color"], alpha=0.2, lw=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    add_key(figure, axes.lines)
    save(figure, path)
