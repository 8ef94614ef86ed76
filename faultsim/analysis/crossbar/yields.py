"""Random faults, and the share of arrays that can be repaired."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from faultsim.analysis.crossbar.spares import is_repairable
from faultsim.memory.crossbar import Fault, cells_of
from faultsim.memory.march.addressing import Shape
from faultsim.memory.states import Cell

Footprints = Mapping[str, Sequence[Cell]]  # Each type's cells, from its first.


class Yield(NamedTuple):
    """`low` and `high` are the 95 % Wilson interval of `share`."""

    rate: float
    spares: Shape
    share: float
    low: float
    high: float


def with_types(
    cells: Sequence[Cell], shape: Shape, types: Footprints, draw: np.random.Generator
) -> list[Fault]:
    """A fault in each cell, of any type that has room there. All those are equally likely."""
    taken, faults = set(cells), []
    for cell in cells:
        fitting = [
            name
            for name, offsets in types.items()
            if all(
                each not in taken and each.row < shape.rows and each.column < shape.columns
                for each in cells_of(cell, offsets[1:])
            )
        ]
        if fitting:
            faults.append(Fault(cell, fitting[draw.integers(len(fitting))]))
            taken.update(cells_of(cell, types[faults[-1].type]))
    return faults


def random_faults(
    shape: Shape, types: Footprints, rate: float, draw: np.random.Generator
) -> list[Fault]:
    """Each cell has a defect with the probability `rate`."""
    count = shape.area
    chosen = sorted(draw.choice(count, draw.binomial(count, rate), replace=False).tolist())
    return with_types([Cell(*divmod(at, shape.columns)) for at in chosen], shape, types, draw)


def repair_yield(
    shape: Shape,
    spares: Shape,
    types: Footprints,
    recoverable: Collection[str],
    rate: float,
    trials: int,
    seed: int,
) -> Yield:
    """If every fault is found. The spares have defects at the same rate."""
    from scipy.stats import binomtest  # A second to import.

    draw, good = np.random.default_rng(seed), 0
    whole = Shape(shape.rows + spares.rows, shape.columns + spares.columns)
    for _ in range(trials):
        lasting = (f for f in random_faults(whole, types, rate, draw) if f.type not in recoverable)
        bad = [cell for fault in lasting for cell in cells_of(fault.cell, types[fault.type])]
        good += is_repairable(bad, shape, spares)
    low, high = binomtest(good, trials).proportion_ci(method="wilson")
    return Yield(rate, spares, good / trials, float(low), float(high))
