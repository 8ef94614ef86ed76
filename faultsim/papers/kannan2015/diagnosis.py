"""Kannan et al., TCAD 2015, section VI: the time of each diagnosis, and the cost of repair."""

from collections.abc import Iterator

import numpy as np

from faultsim.analysis.crossbar.yields import random_faults
from faultsim.memory.crossbar import Counted, Fault
from faultsim.papers.claims import Claim, qualitative
from faultsim.workflows.crossbar.marching import March
from faultsim.workflows.crossbar.method import Method
from faultsim.workflows.crossbar.recovering import is_recoverable, write_cost
from faultsim.workflows.crossbar.sneak_paths import Hybrid, SneakPath
from faultsim.workflows.crossbar.stand import Stand

SEED = 1
CLOSE = 0.05  # Two savings this near each other count as alike.
SAVINGS = {0.01: (0.3196, 0.28), 0.05: (0.2677, 0.28)}  # By defect rate: sneak paths, and hybrid.

_SEARCH = (
    "Our regions are whole columns or parts of them, so a good array needs fewer reads. "
    "Each cell that is located then gets eq. 5 to name its type."
)
_HYBRID = (
    "A region here has up to 31 cells. Each suspect of a cluster costs 21 operations, which is far "
    "more than searching it."
)
_MONITOR = (
    "The paper quotes these from a scheme of many short pulses. Ours applies the usual pulse "
    "first, and only corrects it."
)


def saving(claim: str, paper: float, ours: float, why: str) -> Claim:
    return qualitative(claim, f"{100 * paper:g}%", f"{ours:.1%}", abs(ours - paper) <= CLOSE, why)


def compare(march: March, sneak: SneakPath, trials: int) -> Iterator[Claim]:
    stand, hybrid, draw = sneak.stand, Hybrid(sneak.stand), np.random.default_rng(SEED)
    types = {name: kind.offsets for name, kind in stand.types.items()}
    stand.progress.begin("diagnoses compared", 2 * len(SAVINGS))
    for rate, papers in SAVINGS.items():
        arrays = [random_faults(stand.shape, types, rate, draw) for _ in range(trials)]
        whole, _ = _diagnosed(march, arrays)
        methods = ("Eq. 6", sneak, _SEARCH), ("The hybrid", hybrid, _HYBRID)
        for (name, method, why), paper in zip(methods, papers, strict=True):
            operations, right = _diagnosed(method, arrays)
            yield saving(
                f"{name} saves on eq. 5 at {rate:.0%} defects", paper, 1 - operations / whole, why
            )
            yield qualitative(
                f"{name} gives every type and place at {rate:.0%} defects",
                "always",
                f"in {right} of {trials} arrays",
                right == trials,
                "Two faults of opposite sign in one region can hide each other from the search.",
            )
            stand.progress.advance(1)
    yield from _repair(stand)


def _diagnosed(method: Method, arrays: list[list[Fault]]) -> tuple[int, int]:
    """The operations on all the arrays, and in how many it is right."""
    operations = right = 0
    for faults in arrays:
        memory = Counted(method.stand.memory(faults, method.network))
        right += method.diagnose(memory) == faults
        operations += memory.reads + memory.writes
    return operations, right


def _repair(stand: Stand) -> Iterator[Claim]:
    names = [name for name in stand.types if name.startswith(("SW", "FW", "Deep"))]
    recovered = [name for name in names if is_recoverable(stand, name)]
    yield qualitative(
        "Read-monitored writes recover slow-write, fast-write and deep faults",
        "all",
        f"{len(recovered)} of {len(names)} types",
        recovered == names,
        "A defect that moves a level out of the device's range leaves nothing to program.",
    )
    plain, costs = write_cost(stand, None), [write_cost(stand, name) for name in recovered]
    for what, paper, least, ratios in (
        ("time", "5 to 20 times", 5, [cost.seconds / plain.seconds for cost in costs]),
        ("energy", "about 5 times", 4, [cost.joules / plain.joules for cost in costs]),
    ):
        ours = f"{min(ratios):.1f} to {max(ratios):.1f} times"
        agrees = least <= np.median(ratios) <= 4 * least
        yield qualitative(f"The {what} of such a write", paper, ours, bool(agrees), _MONITOR)
