"""Hongal et al.: divide and conquer on a memristor look-up table."""

import math
from collections.abc import Iterator

from faultsim.analysis.mlut.halving import Gauge, before_programming, halves, solid, store, whole
from faultsim.memory.crossbar import Crossbar, Fault, Probe
from faultsim.memory.states import Cell
from faultsim.papers.claims import Claim, Workspace, exact
from faultsim.papers.hongal import counts as hongal_counts
from faultsim.papers.hongal import limits as hongal_limits
from faultsim.workflows.crossbar.halving import gauge_of
from faultsim.workflows.crossbar.stand import Design, Stand, open_stand

FAULTS = [
    Fault(Cell(0, 0), "NPD0"),
    Fault(Cell(2, 1), "SA0"),
    Fault(Cell(4, 2), "SA1"),
    Fault(Cell(7, 3), "NPD1"),
]

_AS_PRINTED = (
    "Its count of defects is negative for a cell that passes too little, and is not 1 for an NPD. "
    "We gave it the nominal currents, 0.9 and 0.1 I_max; with its thresholds, a good table's sum "
    "would be off. Our other results use the size of the deviation."
)


def claims(workspace: Workspace) -> list[Claim]:
    with open_stand(Design("mlut"), workspace.progress) as stand:
        gauge = gauge_of(stand)
        return [
            *_on_the_netlist(stand, gauge),
            *hongal_counts.claims(gauge, workspace),
            *hongal_limits.claims(stand, gauge, workspace),
        ]


def _on_the_netlist(stand: Stand, gauge: Gauge) -> Iterator[Claim]:
    memory, injected = stand.memory(FAULTS), ", ".join(fault.type for fault in FAULTS)
    found = before_programming(memory, gauge)
    yield exact(
        "With one fault of each type in the netlist, halving gives the place and type of",
        injected,
        ", ".join(fault.type if fault in FAULTS else f"a false {fault}" for fault in found),
        "The sums do not add up within the margin.",
    )
    located = set()
    for value in (0, 1):
        store(memory, solid(stand.shape, value))
        located |= set(_algorithm_1(memory, whole(stand.shape), value, gauge))
    yield exact(
        "Algorithm 1, to the letter, locates",
        injected,
        ", ".join(fault.type for fault in FAULTS if fault.cell in located) or "none",
        _AS_PRINTED,
    )


def _algorithm_1(memory: Crossbar, region: Probe, value: int, gauge: Gauge) -> Iterator[Cell]:
    deviation = gauge.deviation(region, value, memory.measure(region))
    defects, parts = deviation / (gauge.good[1] - gauge.good[0]), halves(region)
    if not parts and math.isclose(defects, 1, rel_tol=0.01):
        yield region.addressed
    for part in parts if parts and defects > 0 else ():
        yield from _algorithm_1(memory, part, value, gauge)
