"""The array on which Kannan's methods are compared, and what one saves on another."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from faultsim.memory.march.addressing import Shape
from faultsim.papers.claims import Claim, qualitative
from faultsim.papers.plots.bars import draw_bars
from faultsim.papers.workspace import Workspace
from faultsim.workflows.crossbar.marching import March
from faultsim.workflows.crossbar.sneak_paths import SneakPath
from faultsim.workflows.crossbar.stand import Design

SHAPE, TRIALS, SEED = Shape(16, 16), 200, 1
CLOSE = 0.05  # Two savings this near each other count as alike.


class Saving(NamedTuple):
    paper: float
    ours: float
    why: str


def methods(workspace: Workspace) -> tuple[March, SneakPath]:
    """On the functional memory, whose cells and sneak currents come from ngspice."""
    stand = workspace.stand(Design("mlc-crossbar", SHAPE, functional=True))
    return March(stand), SneakPath(stand)


def largest_region(sneak: SneakPath, diagnosing: bool) -> dict[str, int]:
    """By read, the most cells that one of its test points covers."""
    layouts = (each[sneak.stand.shape] for each in sneak.plan(diagnosing).layouts.values())
    return {e.regions.stage.label: max(map(len, e.covers.values()), default=0) for e in layouts}


def saved(workspace: Workspace, savings: Mapping[str, Saving], figure: str) -> list[Claim]:
    claims = (
        qualitative(claim, f"{100 * paper:g}%", f"{ours:.1%}", abs(ours - paper) <= CLOSE, why)
        for claim, (paper, ours, why) in savings.items()
    )
    bars = {claim: {"paper": 100 * s.paper, "ours": 100 * s.ours} for claim, s in savings.items()}
    caption = (
        f"Reads and writes saved at {SHAPE}. A saving within {100 * CLOSE:g} points of the "
        "paper's matches qualitatively."
    )
    return workspace.shown(claims, figure, caption, partial(draw_bars, bars, "saving (%)"))
