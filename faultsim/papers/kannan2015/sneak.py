"""Kannan et al., TCAD 2015, sections IV and VII: the time and accuracy of the sneak-path test."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from faultsim.analysis.crossbar.functional import FunctionalCrossbar
from faultsim.analysis.crossbar.yields import with_types
from faultsim.bench.behaviours import SimulatedBehaviour
from faultsim.bench.defects import kinds_of
from faultsim.bench.fault_types import FaultType
from faultsim.memory.crossbar import Counted, Fault
from faultsim.memory.march.addressing import Shape
from faultsim.memory.sneak import Place
from faultsim.memory.states import Cell
from faultsim.papers.claims import Claim, Workspace, exact, qualitative
from faultsim.papers.kannan2015 import diagnosis as kannan2015_diagnosis
from faultsim.papers.kannan2015.diagnosis import saving
from faultsim.workflows.crossbar.marching import March
from faultsim.workflows.crossbar.sneak_paths import SneakPath
from faultsim.workflows.crossbar.stand import SAMPLE, Design, open_stand

SHAPE, TRIALS, SEED = Shape(16, 16), 200, 1
RATE = 0.9987
SIZES = (-0.1, -0.08, -0.06, -0.04, -0.02, 0.02, 0.04, 0.06, 0.08, 0.1)

_REGIONS = (
    "The paper's regions have up to 13 cells around the addressed one. Ours are parts of its "
    "column, or the whole column and row: short wires make no difference to distance."
)
_READS = (
    "Sneak paths replace only reads, so they save at most a third of {w, w, r} and a quarter of "
    "{w, w, w, r}."
)
_MASKING = (
    "One read sensitizes faults of both signs, such as a slow and a fast write, and two in one "
    "column can cancel there. The test's other reads are what still detects them."
)
_MILD = "A region is derived for the declared types. A milder defect can move it by too little."


def claims(workspace: Workspace, shape: Shape = SHAPE, trials: int = TRIALS) -> list[Claim]:
    """On the functional memory, whose cells and sneak currents come from ngspice."""
    with open_stand(Design("mlc-crossbar", shape, functional=True), workspace.progress) as stand:
        march, sneak = March(stand), SneakPath(stand)
        return [
            *_test_time(march, sneak),
            *_detection(sneak, trials),
            _masking(sneak),
            _mild(march, sneak),
            *kannan2015_diagnosis.compare(march, sneak, trials),
        ]


def _test_time(march: March, sneak: SneakPath) -> Iterator[Claim]:
    stand, counts = sneak.stand, []
    cells = stand.shape.rows * stand.shape.columns
    for method in (march, sneak):
        method.test(memory := Counted(stand.memory((), method.network)))
        counts.append((memory.writes / cells, memory.reads / cells))
    (writes, reads), whole = counts[1], sum(counts[0])
    yield exact("Eq. 3 takes", "18mn", f"{whole:g}mn", "The library has another test.")
    yield exact("Eq. 4 writes", "11mn", f"{writes:g}mn", "Ours is another test.")
    yield qualitative(
        f"Eq. 4 reads, at {stand.shape}", "2.56mn", f"{reads:.2f}mn", 2 < reads < 3, _REGIONS
    )
    yield saving("Eq. 4 saves", 0.2469, 1 - (writes + reads) / whole, _REGIONS)
    yield exact(
        "11mn + 2.56mn against 18mn saves",
        "24.69%",
        f"{1 - 13.56 / 18:.2%}",
        "The paper's 2.56 may be rounded.",
    )
    layouts = [each[stand.shape] for each in sneak.plan(False).layouts.values()]
    for name, before, paper in (("SW3-1", 2, 0.43), ("Deep-0", 3, 0.2)):
        points = next(
            len(each.tiling.probes)
            for each in layouts
            if each.regions.stage.level == 1 and name in dict(each.regions.stage.faults)
        )
        ours = (1 - points / cells) / (before + 1)
        yield saving(f"Sneak paths save on the test for {name} alone", paper, ours, _READS)


def _detection(sneak: SneakPath, trials: int) -> Iterator[Claim]:
    """Each single fault in the nine cells around the paper's M87, and random sets of up to five."""
    stand, draw = sneak.stand, np.random.default_rng(SEED)
    row, column = stand.shape.rows // 2 - 1, max(stand.shape.columns // 2 - 2, 1)
    near = [Cell(row + down, column + across) for down, across in product((-1, 0, 1), repeat=2)]
    types = {name: kind.offsets for name, kind in stand.types.items()}
    stand.progress.begin("numbers of faults", 5)
    for count in range(1, 6):
        cases = [[Fault(*each)] for each in product(near, types)]
        if count > 1:
            chosen = (sorted(draw.permutation(len(near))[:count]) for _ in range(trials))
            cases = [with_types([near[at] for at in c], stand.shape, types, draw) for c in chosen]
        found = sum(sneak.test(stand.memory(faults, sneak.network)) for faults in cases)
        yield qualitative(
            f"Eq. 4 detects {count} fault{'s' * (count > 1)} around one cell",
            f"{RATE:.2%} of 1 to 5",
            f"{found / len(cases):.2%} of {len(cases):,}",
            found >= RATE * len(cases),
            _MASKING,
        )
        stand.progress.advance(1)


def _masking(sneak: SneakPath) -> Claim:
    """Pairs of types that each fail a read, in the column of one of its test points."""
    pairs = masked = 0
    for layouts in sneak.plan(False).layouts.values():
        layout = layouts[sneak.stand.shape]
        regions, probe = layout.regions, max(layout.tiling.probes, key=lambda p: len(p.rows))
        if len(probe.rows) > 2:
            curve = regions.curves(len(probe.rows), probe.columns[0])[Place.COLUMN]
            changes = [curve.change(*fault) for fault in dict(regions.stage.faults).values()]
            sums = [abs(one + other) for one, other in combinations(changes, 2)]
            pairs, masked = pairs + len(sums), masked + sum(s <= regions.margin for s in sums)
    return qualitative(
        "Two faults in one region mask each other in a read",
        "never",
        f"{masked} of {pairs} pairs",
        not masked,
        _MASKING,
    )


def _mild(march: March, sneak: SneakPath) -> Claim:
    """The paper's own defects, which the regions were not derived for."""
    stand, kinds, outcomes = sneak.stand, kinds_of(sneak.stand.device), []
    fault = Fault(Cell(stand.shape.rows - 1, stand.shape.columns // 2), "mild")
    for name, size in product(("length", "area", "doping"), SIZES):
        kind = FaultType(fault.type, kinds[name], "", size)
        behaviour = SimulatedBehaviour(*stand.prepared(SAMPLE), stand.session, kind, Cell(0, 0))
        model = replace(stand.cells, types={fault.type: behaviour})
        outcomes.append(
            tuple(
                each.test(FunctionalCrossbar(stand.shape, model, [fault], each.network))
                for each in (march, sneak)
            )
        )
    both, missed, more = map(outcomes.count, ((True, True), (True, False), (False, True)))
    return qualitative(
        "Of changes within 10% in length, area and doping, eq. 4 detects",
        "what eq. 3 does",
        f"{both} of eq. 3's {both + missed}, and {more} of the {len(outcomes) - both - missed} "
        "that it passes",
        not missed,
        _MILD,
    )
