"""What a run's dictionary has for one point. It compares views, so its names can differ."""

import math
from functools import lru_cache

from faultsim.bench.classifier import Finding, Verdict
from faultsim.bench.rig import View
from faultsim.campaign.campaign import ResolvedCampaign
from faultsim.campaign.plan import Sweep, plan_sweeps
from faultsim.campaign.store import RunFolder, read_result
from faultsim.memory.dictionary import Row
from faultsim.memory.primitives import FaultPrimitive
from faultsim.memory.states import Cell
from faultsim.report.summary import percent
from faultsim.workflows.points import ChosenPoint

_primitive = lru_cache(1 << 12)(FaultPrimitive.parse)


def entries_at(
    folder: RunFolder, campaign: ResolvedCampaign, point: ChosenPoint, verdict: Verdict
) -> list[str] | None:
    """The point's rows, by name. None if the run does not have that point."""
    sequence = point.sequence.struck_at(())
    if len(point.defects) != 1 or point.rows or sequence not in campaign.sequences:
        return None
    for task, sweep in zip(folder.tasks, plan_sweeps(campaign), strict=False):
        if not _is_swept(point, sweep):
            continue
        size = next((s for s in sweep.sizes if math.isclose(s, point.sizes[0])), None)
        view, result = _swept_view(point, sweep), read_result(folder.path, task)
        if size is None or not (view and result and result.defect == sweep.defect.id):
            return None
        names = (
            _name(row, view, sweep.defect.cell)
            for row in result.rows
            if row.sequence == str(sequence) and row.size_from <= size <= row.size_to
            if comes_from(row, view, sweep, verdict)
        )
        return list(dict.fromkeys(names))
    return None


def comes_from(row: Row, view: View, sweep: Sweep, verdict: Verdict) -> bool:
    """Whether the row is about this view, in which its sequence gave `verdict`."""
    return _has_cells(row, view, sweep) and _has_addresses(row, view, sweep, verdict)


def _is_swept(point: ChosenPoint, sweep: Sweep) -> bool:
    (defect,) = point.defects
    return (
        (sweep.defect.id, sweep.background) == (defect.id, point.background)
        and sweep.corner == point.corner
        and (bool(defect.site.block) or sweep.defect.cell == defect.cell)
    )


def _swept_view(point: ChosenPoint, sweep: Sweep) -> View | None:
    """The point's view as the sweep has it, which may or may not spell out the usual operand."""
    view, cells = point.view or View(point.cell), sweep.cells
    spellings = [view]
    if point.sequence.second and view.second in (None, usual := view.addressed.partner(cells.rows)):
        spellings = [view._replace(second=None), view._replace(second=usual)]
    swept = (each for each in spellings if each in cells.views)
    return next((each for each in swept if cells.sequences_at(each, [point.sequence])), None)


def _has_cells(row: Row, view: View, sweep: Sweep) -> bool:
    """Whether the row comes from operating on the view's cell, with the values it gives others."""

    def held(cell: Cell) -> int:
        return (sweep.background.value_at(cell) ^ (cell == view.flipped)) * (sweep.levels - 1)

    victim = row.victim or sweep.defect.cell
    aggressor = row.aggressor
    if not (aggressor and row.fp and ";" in row.fp):
        return (aggressor or victim) == view.addressed
    primitive = _primitive(row.fp, sweep.levels)
    if primitive.victim is None:
        return victim == view.addressed and primitive.aggressor == held(aggressor)
    return aggressor == view.addressed and primitive.victim == held(victim)


def _has_addresses(row: Row, view: View, sweep: Sweep, verdict: Verdict) -> bool:
    addressed = view.addressed.row
    if view.previous:
        # A step has rows of its own only for what differs from staying at the address.
        stays = not row.addresses and any(row.fp == finding.fp for finding in verdict)
        return stays or row.addresses == f"{view.previous.row}>{addressed}"
    if not row.addresses:
        return not view.second
    return row.addresses == f"{addressed}:{view.partner(sweep.cells.rows).row}"


def _name(row: Row, view: View, home: Cell) -> str:
    victim = row.victim or home
    finding = Finding(row.outcome, row.fp, row.name)
    finding = finding._replace(victim=None if victim == view.addressed else victim)
    is_certain = row.probability is None or row.probability == 1
    return str(finding) + ("" if is_certain else f" ({percent(row.probability or 0)})")
