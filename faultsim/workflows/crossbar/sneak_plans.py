"""From a circuit to its sneak-path test: responses, regions, tilings and references."""

from collections.abc import Callable
from functools import cache, cached_property, partial

from faultsim.analysis.crossbar.banks import Banks, SneakNetwork
from faultsim.analysis.crossbar.regions import MARGIN, Regions, situations
from faultsim.analysis.crossbar.sneaking import Layout, Plan
from faultsim.analysis.crossbar.stages import EQ_4, EQ_6, Stage, stages_of
from faultsim.analysis.crossbar.tiling import Tiling, tile
from faultsim.bench.sneak_responses import GoodArray
from faultsim.errors import InputError
from faultsim.memory.crossbar import Probe
from faultsim.memory.march.addressing import Shape
from faultsim.memory.march.elements import MarchTest
from faultsim.memory.sneak import Curve, Place, Response, Responses, Situation, situation
from faultsim.memory.states import Cell
from faultsim.workflows.crossbar.marching import check_good
from faultsim.workflows.crossbar.remembering import remembered
from faultsim.workflows.crossbar.stand import MOST_SIMULATED, SAMPLE, Stand

BANK = Shape(16, 16)  # Of an array that is too large to simulate.


class Planner:
    def __init__(self, stand: Stand) -> None:
        _require_sneak_paths(stand)
        self._stand, shape = stand, stand.shape
        self.margin = stand.design.margin or MARGIN
        self.banks = Banks(shape, shape if shape.area <= MOST_SIMULATED else BANK)
        self.shapes = list(dict.fromkeys(bank.shape for bank in self.banks))
        self.plan, self._stages = cache(self._plan), cache(self._stages_of)
        self._good = cache(lambda shape: GoodArray(*stand.prepared(shape), stand.beside))
        self.reference = cache(self._reference)
        check_good(stand, SAMPLE)

    @cached_property
    def network(self) -> SneakNetwork:
        return SneakNetwork(self.banks, {shape: self._responses(shape) for shape in self.shapes})

    def _plan(self, test: MarchTest) -> Plan:
        stages = self._stages(test)
        # The margin is judged before the slow part, and on the stage that asks for the least.
        for stage in sorted(stages, key=_weakest):
            Regions(stage, SAMPLE, {}, self.margin)
        layouts = {
            stage.element: {shape: self._layout(stage, shape) for shape in self.shapes}
            for stage in stages
        }
        return Plan(test, self.banks, layouts)

    def _stages_of(self, test: MarchTest) -> list[Stage]:
        return list(stages_of(test, self._stand.cells))

    def _layout(self, stage: Stage, shape: Shape) -> Layout:
        regions = Regions(stage, shape, self.network.responses[shape], self.margin)
        key = shape, stage.colour, [(at, sorted(each)) for at, each in regions.common.items()]
        probes, bound = remembered(key, lambda: tile(shape, stage.colour, regions.common))
        tiling = Tiling(tuple(Probe(tuple(rows), tuple(at)) for rows, at in probes), bound)
        reference: Callable[[Probe], float] = partial(self.reference, stage, shape)
        if self._stand.design.functional:
            reference = partial(_looked_up, regions)
        return Layout(regions, tiling, reference)

    def _reference(self, stage: Stage, shape: Shape, probe: Probe) -> float:
        """A good bank's current in ngspice."""
        return self._good(shape).reference(probe, stage.histories)

    def _responses(self, shape: Shape) -> Responses:
        stand, device = self._stand, self._stand.device
        wanted = situations([*self._stages(EQ_4), *self._stages(EQ_6)], shape)

        def simulate() -> list[Response]:
            check_good(stand, shape)
            stand.progress.begin(f"responses of a {shape} array", len(wanted))
            found = []
            for each in wanted:
                found.append(self._good(shape).response(each))
                stand.progress.advance(1)
            return found

        circuit = stand.circuit(shape)
        key = (
            [*circuit.top.lines(), circuit.manifest.model_dump_json()],
            [device.spec.model_dump_json(), *device.verilog_sources.values()],
            [*(device.twin.lines() if device.twin else ()), stand.model.form],
            [str(stand.session.ngspice.version), wanted],
        )
        return {
            Situation(*each): Response(current, {Place(at): Curve(*curves[at]) for at in curves})
            for each, (current, curves) in zip(wanted, remembered(key, simulate), strict=True)
        }


def _weakest(stage: Stage) -> float:
    return min((abs(fault.excess) for _, fault in stage.faults), default=0)


def _looked_up(regions: Regions, probe: Probe) -> float:
    stage, columns = regions.stage, regions.shape.columns
    key = situation(stage.level, stage.other, len(probe.rows), probe.columns[0], columns)
    return regions.responses[key].current


def _require_sneak_paths(stand: Stand) -> None:
    manifest = stand.manifest
    if not manifest.operations.test or stand.levels != 4 or manifest.sense.node:
        lack = "has no `test` operation" if stand.levels == 4 else f"has {stand.levels} levels"
        raise InputError(
            "a sneak-path method needs four-level cells, a sensed current, and a test mode that "
            f"turns several rows on. Circuit {stand.name} "
            f"{'senses a voltage' if manifest.sense.node else lack}.",
            "Use --method march, or a circuit such as mlc-crossbar.",
        )
    for kind in stand.types.values():
        if kind.offsets[1:] not in ((), (Cell(1, 0),)):
            raise InputError(
                f"{kind.name} joins two columns, so it has no region of detection.",
                "Use --method march, or give it the `partner` [1, 0].",
                kind.where,
            )
