"""Which other cells two runs of one defect both operated on and both watched."""

from collections.abc import Sequence
from functools import cached_property

from faultsim.bench.rig import View
from faultsim.campaign.results import TaskResult
from faultsim.memory.states import Cell
from faultsim.workflows.diff.runs import StoredRun


def moved(cell: Cell, offset: tuple[int, int]) -> Cell:
    return Cell(cell.row + offset[0], cell.column + offset[1])


class Sight:
    """`offset` takes the old run's cells to the new run's, so that the defective ones meet."""

    def __init__(self, runs: Sequence[StoredRun], old: TaskResult, new: TaskResult) -> None:
        self._tasks = list(zip(runs, (old, new), strict=True))
        self.offset = (0, 0) if new.block else (new.row - old.row, new.column - old.column)

    def alike(self, sequence: str) -> bool:
        """Whether both runs tried the sequence on the same cells."""
        return sequence in self._alike

    def watches(self, cell: Cell) -> bool:
        """Whether this cell of the new run stands for the same in the old run."""
        layouts = [run.layout(result.corner) for run, result in self._tasks]
        if not all(layouts):
            return False
        if any(run.is_lumped(result.corner) for run, result in self._tasks):
            one, two = (
                (
                    run.is_lumped(r.corner),
                    r.row,
                    r.column,
                    r.background,
                    at["array"],
                    at.get("lumping"),
                )
                for (run, r), at in zip(self._tasks, layouts, strict=True)
            )
            return one == two
        return all(
            0 <= cell.row - down < int(layout["array"]["rows"])
            and 0 <= cell.column - right < int(layout["array"]["columns"])
            for layout, (down, right) in zip(layouts, (self.offset, (0, 0)), strict=True)
        )

    @cached_property
    def _alike(self) -> set[str]:
        old, new = (run.views(result) for run, result in self._tasks)
        if old is None or new is None:
            return set()

        def placed(view: View) -> View:
            cells = (cell and moved(cell, self.offset) for cell in view[1:])
            return View(moved(view.addressed, self.offset), *cells)

        return {each for each in old if {*map(placed, old[each])} == new.get(each)}
