"""A matrix of shaded cells, each with its text."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from faultsim.report.style import GRID, PAGE, SMALL, save, sheet, styled


class Entry(NamedTuple):
    """`shade` runs from 0, white, to 1."""

    text: str
    shade: float


Matrix = Mapping[str, Mapping[str, Entry]]  # By row, then by column.


@styled()
def draw_matrices(panels: Mapping[str, Matrix], target: Path) -> None:
    """Side by side, each under its title. They have the same rows."""
    rows = list(next(iter(panels.values())))
    figure = sheet(PAGE, 0.8 + 0.145 * len(rows))
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, matrix) in zip(grid, panels.items(), strict=True):
        columns = list(matrix[rows[0]])
        shades = [[entry.shade for entry in row.values()] for row in matrix.values()]
        axes.pcolormesh(shades, cmap="Blues", vmin=0, vmax=1.15, edgecolors=GRID, linewidth=0.4)
        for y, row in enumerate(matrix.values()):
            for x, (text, shade) in enumerate(row.values()):
                colour = "white" if shade > 0.65 else "black"
                axes.text(x + 0.5, y + 0.55, text, ha="center", va="center", c=colour, size=SMALL)
        axes.set_xticks([at + 0.5 for at in range(len(columns))], columns)
        axes.set_yticks([at + 0.5 for at in range(len(rows))], rows)
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.set(title=title, ylim=(len(rows), 0))
    save(figure, target)
