"""Kannan et al., TCAD 2015, section V-A: the address transitions that a Gray code saves."""

from functools import partial

from faultsim.analysis.bist.model import totals
from faultsim.analysis.bist.program import Program
from faultsim.memory.march.addressing import Shape
from faultsim.memory.march.elements import Addressing
from faultsim.memory.march.library import find_test
from faultsim.papers.claims import Claim, exact
from faultsim.papers.plots.bars import draw_bars
from faultsim.papers.workspace import Workspace

SHAPE = Shape(64, 64)
SAVING = 0.5658

_WHY = (
    "Each new address changes at least one bit, and a counter changes fewer than two on average, "
    "so no order of all the addresses saves half. The checkerboard elements keep their order, "
    "which lowers the saving of a whole test."
)


def claims(workspace: Workspace) -> list[Claim]:
    tests = {"one pass over the array": "any(r0)", "the whole of eq. 3": "Kannan eq. 3"}
    found, bars = [], {"the paper": {"": 100 * SAVING}}
    for what, test in tests.items():
        program = Program(find_test(test), SHAPE, levels=4)
        counter, gray = (
            totals(program.addressed(each)).transitions
            for each in (Addressing.FAST_COLUMN, Addressing.GRAY)
        )
        claim = f"A Gray code saves this share of address transitions at {SHAPE}, in {what}"
        found.append(exact(claim, f"{SAVING:.2%}", f"{1 - gray / counter:.2%}", _WHY))
        bars[what] = {"": 100 * (1 - gray / counter)}
    caption = f"What a Gray code saves against a counter, at {SHAPE}."
    draw = partial(draw_bars, bars, "address transitions saved (%)")
    return workspace.shown(found, "kannan2015-gray", caption, draw)
