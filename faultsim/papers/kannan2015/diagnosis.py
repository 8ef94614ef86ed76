"""Kannan et al., TCAD 2015, section VI: the time of each diagnosis, and the cost of repair."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from faultsim.analysis.crossbar.yields import random_faults
from faultsim.memory.crossbar import Counted, Fault
from faultsim.papers.claims import Claim, qualitative
from faultsim.papers.kannan2015.methods import SEED, TRIALS, Saving, largest_region, methods, saved
from faultsim.papers.plots.bars import draw_bars
from faultsim.papers.workspace import Workspace
from faultsim.workflows.crossbar.marching import march_test
from faultsim.workflows.crossbar.method import Method
from faultsim.workflows.crossbar.recovering import is_recoverable, write_cost
from faultsim.workflows.crossbar.sneak_paths import Hybrid

SAVINGS = {0.01: (0.3196, 0.28), 0.05: (0.2677, 0.28)}  # By defect rate: sneak paths, and hybrid.

_SEARCH = (
    "Our regions are whole columns or parts of them, so a good array needs fewer reads. "
    "Each cell that is located then gets eq. 5 to name its type."
)
_MONITOR = (
    "The paper quotes these from a scheme of many short pulses. Ours applies the usual pulse "
    "first, and only corrects it."
)


def time_claims(workspace: Workspace) -> Iterator[Claim]:
    march, sneak = workspace.shared(methods)
    stand, hybrid, draw = sneak.stand, Hybrid(sneak.stand), np.random.default_rng(SEED)
    types, savings = {name: kind.offsets for name, kind in stand.types.items()}, {}
    clusters = (
        f"A region here has up to {max(largest_region(sneak, True).values())} cells. Each suspect "
        f"of a cluster costs {march_test(stand, diagnosing=True).length} operations, which is far "
        "more than searching it."
    )
    stand.progress.begin("diagnoses compared", 2 * len(SAVINGS))
    for rate, papers in SAVINGS.items():
        arrays = [random_faults(stand.shape, types, rate, draw) for _ in range(TRIALS)]
        whole, _ = _diagnosed(march, arrays)
        rivals = ("Eq. 6", sneak, _SEARCH), ("The hybrid", hybrid, clusters)
        for (name, method, why), paper in zip(rivals, papers, strict=True):
            operations, right = _diagnosed(method, arrays)
            saving = Saving(paper, 1 - operations / whole, why)
            savings[f"{name} saves on eq. 5 at {rate:.0%} defects"] = saving
            yield qualitative(
                f"{name} gives every type and place at {rate:.0%} defects",
                "always",
                f"in {right} of {TRIALS} arrays",
                right == TRIALS,
                "Two faults of opposite sign in one region can hide each other from the search.",
            )
            stand.progress.advance(1)
    yield from saved(workspace, savings, "kannan2015-diagnosis")


def _diagnosed(method: Method, arrays: list[list[Fault]]) -> tuple[int, int]:
    """The operations on all the arrays, and in how many it is right."""
    operations = right = 0
    for faults in arrays:
        memory = Counted(method.stand.memory(faults, method.network))
        right += method.diagnose(memory) == faults
        operations += memory.reads + memory.writes
    return operations, right


def repair_claims(workspace: Workspace) -> Iterator[Claim]:
    stand = workspace.shared(methods)[0].stand
    names = [name for name in stand.types if name.startswith(("SW", "FW", "Deep"))]
    recovered = [name for name in names if is_recoverable(stand, name)]
    yield qualitative(
        "Read-monitored writes recover slow-write, fast-write and deep faults",
        "all",
        f"{len(recovered)} of {len(names)} types",
        recovered == names,
        "A defect that moves a level out of the device's range leaves nothing to program.",
    )
    if not recovered:
        return
    plain, claims, bars = write_cost(stand, None), [], {}
    for name in recovered:
        cost = write_cost(stand, name)
        bars[name] = {"time": cost.seconds / plain.seconds, "energy": cost.joules / plain.joules}
    for what, paper, least in (("time", "5 to 20 times", 5), ("energy", "about 5 times", 4)):
        ratios = [each[what] for each in bars.values()]
        ours = f"{min(ratios):.1f} to {max(ratios):.1f} times"
        agrees = bool(least <= np.median(ratios) <= 4 * least)
        claims.append(qualitative(f"The {what} of such a write", paper, ours, agrees, _MONITOR))
    caption = "The cost of a read-monitored write to a cell with each type of fault."
    draw = partial(draw_bars, bars, "multiple of a plain write")
    yield from workspace.shown(claims, "kannan2015-repair", caption, draw)
