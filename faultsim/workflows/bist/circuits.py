"""What a BIST takes from a circuit: its test points, and the answers of a faulty array."""

from collections.abc import Sequence

from faultsim.analysis.bist.program import Program, Tile
from faultsim.analysis.crossbar.stages import EQ_4, EQ_6, Stage
from faultsim.bench.fault_types import parse_faults
from faultsim.errors import InputError
from faultsim.memory.crossbar import Probe
from faultsim.memory.march.steps import Step
from faultsim.memory.states import Cell
from faultsim.workflows.crossbar.marching import check_good
from faultsim.workflows.crossbar.sneak_plans import Planner
from faultsim.workflows.crossbar.stand import MOST_SIMULATED, SAMPLE, Stand


def planner_of(stand: Stand) -> Planner:
    if stand.shape.area > MOST_SIMULATED:
        raise InputError(
            f"test points are derived for at most {MOST_SIMULATED:,} cells, not for {stand.shape}.",
            "Give --array the size of one bank, such as 16x16, or use --method march.",
        )
    return Planner(stand)


def tiled_program(stand: Stand, planner: Planner, feedback: bool) -> Program:
    """Eq. 4; or, with `feedback`, eq. 6."""
    plan, shape = planner.plan(EQ_6 if feedback else EQ_4), stand.shape
    layouts = {index: each[shape] for index, each in plan.layouts.items()}
    stand.progress.begin("reference currents", sum(len(each.covers) for each in layouts.values()))

    def tile(stage: Stage, probe: Probe, cells: Sequence[Cell]) -> Tile:
        reference = planner.reference(stage, shape, probe) if probe.rows[1:] else None
        stand.progress.advance(1)
        return Tile(probe.addressed, probe.rows, tuple(sorted(cells)), reference)

    tilings = {
        index: tuple(tile(layout.regions.stage, *each) for each in layout.covers.items())
        for index, layout in layouts.items()
    }
    return Program(plan.test, shape, stand.levels, tilings, feedback)


class FaultyArray:
    """A read inside the sense margin may give either level. It gets the right one, so that no
    detection rests on luck, and is counted in `undefined`.
    """

    def __init__(self, stand: Stand, planner: Planner | None, faults: Sequence[str]) -> None:
        stand.require_size()
        injected = parse_faults(faults, stand.types, stand.shape)
        check_good(stand, SAMPLE if stand.design.functional else stand.shape)
        self._memory = stand.memory(injected, planner.network if planner else None)
        self._margin, self.undefined = planner.margin if planner else 0.0, 0
        # A functional memory's currents are compared with its own, which are looked up too.
        self._good = None
        if planner and stand.design.functional:
            self._good = stand.memory((), planner.network)

    def respond(self, step: Step, tile: Tile | None) -> int:
        if tile and tile.reference is not None:
            probe = Probe(tile.rows, (tile.point.column,))
            reference = self._good.measure(probe) if self._good else tile.reference
            return int(abs(self._memory.measure(probe) - reference) > self._margin)
        if self._good:
            list(self._good.apply([step]))
        for _, output in self._memory.apply([step]):
            if len(output) == 1 and output[0].isdigit():
                return int(output[0])
            self.undefined += 1
            return step.operation.value
        return 0
