"""Yield against the defect rate, with a curve for each number of spares."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from faultsim.analysis.crossbar.yields import Yield


def draw_yields(yields: Sequence[Yield], title: str, path: Path) -> None:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel="defective cells", ylabel="yield")
    for spares in dict.fromkeys(each.spares for each in yields):
        own = sorted(each for each in yields if each.spares == spares)
        rates = [each.rate for each in own]
        label = f"{spares.rows} and {spares.columns}"
        axes.plot(rates, [each.share for each in own], marker="o", label=label)
        axes.fill_between(rates, [each.low for each in own], [each.high for each in own], alpha=0.2)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    figure.legend(title="spare rows\nand columns", loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)
