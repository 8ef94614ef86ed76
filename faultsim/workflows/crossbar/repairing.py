"""`crossbar repair` and `crossbar yield`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from faultsim.analysis.crossbar.monitoring import Repaired
from faultsim.analysis.crossbar.signatures import EITHER
from faultsim.analysis.crossbar.spares import Allocation, allocate
from faultsim.analysis.crossbar.yields import Yield, repair_yield
from faultsim.bench.fault_types import parse_faults
from faultsim.files import check_picture
from faultsim.memory.crossbar import Counted, Crossbar, Fault, cells_of
from faultsim.memory.march.addressing import Shape
from faultsim.memory.states import Cell
from faultsim.workflows.crossbar.marching import fails, march_test
from faultsim.workflows.crossbar.recovering import Cost, is_recoverable, monitor_for, write_cost
from faultsim.workflows.crossbar.stand import Design, Stand, open_stand
from faultsim.workflows.crossbar.testing import Examined, method_named
from faultsim.workflows.progress import Progress


@dataclass(frozen=True)
class Repair:
    """With no `allocation` the array is unrepairable, and `passes` is None.

    `costs` are by type of fault, and `plain` is that of a good cell's usual write.
    """

    examined: Examined
    allocation: Allocation | None
    monitored: Sequence[Fault]
    test: str
    passes: bool | None
    costs: Mapping[str, Cost]
    plain: Cost | None


@dataclass(frozen=True)
class Yields:
    shape: Shape
    recoverable: Sequence[str]
    yields: Sequence[Yield]


def repaired(
    stand: Stand, memory: Crossbar, found: Sequence[Fault], spares: Shape
) -> Repaired | None:
    """What the user gets of `memory`, whose last rows and columns are `spares`."""
    shape = Shape(memory.shape.rows - spares.rows, memory.shape.columns - spares.columns)
    names = {name for fault in found for name in fault.type.split(EITHER)}
    recoverable = {name for name in sorted(names) if is_recoverable(stand, name)}
    bad, mild = set[Cell](), set[Cell]()
    for cell, either in found:
        types = either.split(EITHER)
        offsets = stand.types[types[0]].offsets if types[0] in stand.types else [Cell(0, 0)]
        (mild if recoverable.issuperset(types) else bad).update(cells_of(cell, offsets))
    if (allocation := allocate(sorted(bad), shape, spares)) is None:
        return None
    monitored = {cell for cell in mild if allocation.uses(cell, shape)}
    return Repaired(memory, shape, allocation, monitor_for(stand), monitored)


def repair(
    design: Design, method: str, faults: Sequence[str], spares: Shape, progress: Progress
) -> Repair:
    """Diagnose an array with its spares, repair it, and run the March test on the result."""
    make = method_named(method)
    with open_stand(design, progress) as stand:
        usable = stand.shape
        stand.shape = Shape(usable.rows + spares.rows, usable.columns + spares.columns)
        stand.require_size()
        injected, test = parse_faults(faults, stand.types, stand.shape), march_test(stand)
        chosen = make(stand)
        chosen.prepare(True)
        memory = stand.memory(injected, chosen.network)
        found = chosen.diagnose(counted := Counted(memory))
        details = chosen.details(True)
        examined = Examined(stand.shape, bool(found), counted.reads, counted.writes, found, details)
        if (mended := repaired(stand, memory, found, spares)) is None:
            return Repair(examined, None, [], test.name, None, {}, None)
        passes = not fails(test, mended)
        monitored = [fault for fault in found if fault.cell in mended.monitored]
        names = sorted({name for fault in monitored for name in fault.type.split(EITHER)})
        costs = {name: write_cost(stand, name) for name in names}
        plain = write_cost(stand, None) if costs else None
    return Repair(examined, mended.allocation, monitored, test.name, passes, costs, plain)


def yields(
    design: Design,
    rates: Sequence[float],
    spares: Sequence[Shape],
    trials: int,
    seed: int,
    picture: Path | None,
    progress: Progress,
) -> Yields:
    check_picture(picture)
    with open_stand(design, progress) as stand:
        stand.require_size()
        recoverable = [name for name in stand.types if is_recoverable(stand, name)]
    types, found = {name: kind.offsets for name, kind in stand.types.items()}, []
    progress.begin("yields", len(rates) * len(spares))
    for rate in rates:
        for each in spares:
            found.append(repair_yield(stand.shape, each, types, recoverable, rate, trials, seed))
            progress.advance(1)
    if picture:
        from faultsim.report.figures.repair_yield import draw_yields

        picture.parent.mkdir(parents=True, exist_ok=True)
        draw_yields(found, f"{stand.name}, {stand.shape}, {trials:,} arrays a point", picture)
    return Yields(stand.shape, recoverable, found)
