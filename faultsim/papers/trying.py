"""Trying a published test on the defects that give some of a dictionary's faults."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from faultsim.analysis.walks import Outcome
from faultsim.campaign.store import RunFolder
from faultsim.campaign.subjects import Subject
from faultsim.campaign.walking import Walk, Walked
from faultsim.devices.defects import format_size
from faultsim.errors import SolverError
from faultsim.memory.march.elements import MarchTest
from faultsim.papers.plots.bars import draw_bars
from faultsim.papers.workspace import Workspace
from faultsim.workflows.march.floor import open_floor, subjects_in

Tried = dict[str, Outcome]  # By defect and size.


def tried(
    workspace: Workspace,
    folder: RunFolder,
    asked: Sequence[tuple[MarchTest, Collection[str] | None]],
    corner: str | None = None,
) -> list[Tried]:
    """Each test at the least and the greatest size that gives one of the names, or any fault."""
    campaign, subjects = subjects_in(folder, workspace.progress)
    subjects = [each for each in subjects if corner in (None, each.sweep.corner)]
    with open_floor(campaign, workspace.jobs, workspace.progress) as floor:
        tasks: list[tuple[int, Walk]] = []
        for at, (test, names) in enumerate(asked):
            floor.admit(test)
            for subject in (_giving(each, names) for each in subjects):
                if sizes := (*subject.faulty[:1], *subject.faulty[1:][-1:]):
                    setup = floor.setups[subject.sweep.corner]
                    tasks.append((at, Walk(subject, setup, (test,), sizes)))
        walked: list[Walked] = floor.work([task for _, task in tasks], "defects tested")
    found: list[Tried] = [{} for _ in asked]
    for (at, task), result in zip(tasks, walked, strict=True):
        (detections,), sweep = result.detections, task.subject.sweep
        for index, each in detections.items():
            size = format_size(sweep.sizes[index], sweep.defect.kind.unit)
            name = f"{task} of {size}" if len(sweep.sizes) > 1 else str(task)
            if each.outcome is Outcome.UNSOLVED:
                raise SolverError(f"ngspice cannot simulate {task.tests[0].name} with {name}.")
            found[at][name] = each.outcome
    return found


def is_guaranteed(found: Tried) -> bool:
    return {*found.values()} == {Outcome.GUARANTEED}


def told(found: Tried) -> str:
    counts = Counter(found.values())
    others = (
        f"; {outcome}: {', '.join(name for name in found if found[name] is outcome)}"
        for outcome in (Outcome.POSSIBLE, Outcome.MISSED)
        if counts[outcome]
    )
    return f"{counts[Outcome.GUARANTEED]} of {len(found)} guaranteed" + "".join(others)


def draw_tried(tests: Mapping[str, Tried], target: Path) -> None:
    outcomes = Outcome.GUARANTEED, Outcome.POSSIBLE, Outcome.MISSED
    bars = {
        label: {str(each): [*found.values()].count(each) for each in outcomes}
        for label, found in tests.items()
    }
    draw_bars(bars, "defects and sizes tried", target, stacked=True)


def _giving(subject: Subject, names: Collection[str] | None) -> Subject:
    rows = (row for row in subject.rows if names is None or {row.name, row.fp} & {*names})
    return replace(subject, rows=tuple(rows))
