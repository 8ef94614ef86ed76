"""The `sneak-path` and `hybrid` methods."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

from faultsim.analysis.crossbar.functional import Network
from faultsim.analysis.crossbar.signatures import Dictionary
from faultsim.analysis.crossbar.sneaking import Layout, Plan, detect, locate
from faultsim.analysis.crossbar.stages import EQ_4, EQ_6
from faultsim.memory.crossbar import Crossbar, Fault
from faultsim.sheets import write_sheet
from faultsim.units import rounded
from faultsim.workflows.crossbar.marching import march_test
from faultsim.workflows.crossbar.method import Method
from faultsim.workflows.crossbar.sneak_plans import Planner
from faultsim.workflows.crossbar.stand import Stand


class SneakPath(Method):
    hybrid = False

    def __init__(self, stand: Stand) -> None:
        super().__init__(stand)
        self.planner = Planner(stand)

    def plan(self, diagnosing: bool) -> Plan:
        return self.planner.plan(EQ_6 if diagnosing else EQ_4)

    def prepare(self, diagnosing: bool) -> None:
        self.plan(diagnosing)

    @property
    def network(self) -> Network:
        return self.planner.network

    def test(self, memory: Crossbar) -> bool:
        return detect(self.plan(False), memory)

    def diagnose(self, memory: Crossbar) -> list[Fault]:
        return self._dictionary.diagnose(memory, locate(self.plan(True), memory, self.hybrid))

    def details(self, diagnosing: bool) -> Mapping[str, object]:
        plan = self.plan(diagnosing)
        return {
            "test": plan.test.name,
            "margin": self.planner.margin,
            "bank": str(self.planner.shapes[0]),
            "tilings": [
                {
                    "element": layout.regions.stage.label,
                    "types": list(dict(layout.regions.stage.faults)),
                    "points": len(layout.tiling.probes),
                    "lower_bound": layout.tiling.bound,
                }
                for layout in self._first_bank(diagnosing)
            ],
        }

    def draw(self, folder: Path, diagnosing: bool) -> list[Path]:
        from faultsim.report.figures.regions import draw_regions, draw_tilings

        folder.mkdir(parents=True, exist_ok=True)
        regions, tiling, table = (folder / n for n in ("regions.png", "tiling.png", "points.csv"))
        layouts = self._first_bank(diagnosing)
        draw_regions([layout.regions for layout in layouts], regions)
        draw_tilings(layouts, tiling)
        columns = "element", "row", "column", "rows_on", "reference", "cells"
        write_sheet(table, columns, (row for layout in layouts for row in self._points(layout)))
        return [regions, tiling, table]

    def _points(self, layout: Layout) -> Iterator[tuple[object, ...]]:
        stage, shape = layout.regions.stage, layout.regions.shape
        for probe, cells in layout.covers.items():
            rows = " ".join(map(str, sorted(probe.rows)))
            reference = rounded(self.planner.reference(stage, shape, probe), 5)
            yield stage.label, *probe.addressed, rows, reference, len(cells)

    def _first_bank(self, diagnosing: bool) -> list[Layout]:
        return [each[self.planner.shapes[0]] for each in self.plan(diagnosing).layouts.values()]

    @cached_property
    def _dictionary(self) -> Dictionary:
        return Dictionary(self.stand.cells, march_test(self.stand, diagnosing=True), EQ_6)


class Hybrid(SneakPath):
    hybrid = True
