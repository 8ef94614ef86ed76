"""Estimating what a campaign costs."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

from faultsim.base.errors import ToolchainError
from faultsim.base.progress import Progress
from faultsim.base.result import Result
from faultsim.campaign.campaign import ResolvedCampaign
from faultsim.campaign.executor import cores_for
from faultsim.campaign.plan import Sweep, defect_free_sweeps, plan_sweeps
from faultsim.campaign.preparation import checked_starts, prepare_arrays
from faultsim.campaign.results import with_strikes
from faultsim.campaign.search import coarse_indices
from faultsim.faults.sequences import SensitizingSequence, all_sequences, count_sequences
from faultsim.sim.simulator import Simulator
from faultsim.testbench.points import SequenceTester
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.variants import Sample

# From the bundled campaigns: how often the search halves a coarse interval, on average, and how
# many steps each size costs as a power of the number of sequences.
_BISECTIONS = 0.22
_DEVICE_BISECTIONS = 0.6  # A device's defect changes the result at every size.
_STEP_EXPONENT = 0.39
_SHARING_EXPONENT = 0.7  # And as a power of its addressings and backgrounds, which share steps.
# From `1t1mtj`: a point's chance to switch costs as much as so many cycles, and a run needs it at
# this share of its points, since it changes with each size at which the defect bears on a device.
_CHANCE_CYCLES, _CHANCE_SHARE = 5, 0.1
_START_SECONDS = 2.0
_TIMED_SECONDS, _MAX_PASSES = 0.4, 20
_SAMPLE_CYCLES = 2  # The writes that find the states which a Monte Carlo sample starts from.

# Gives the seconds before the first task, and those of all tasks with shortcuts and without.
Timer = Callable[[ResolvedCampaign, Sequence[Sweep], Progress], tuple[float, float, float]]


@dataclass(frozen=True)
class Plan(Result):
    """A campaign's size, and its time on `jobs` cores. Without ngspice the times are None."""

    name: str
    circuit: str
    rows: int
    columns: int
    cells: int
    defects: list[str]
    weights: list[dict[str, object]]
    sequences: int
    corners: list[str]
    samples: int
    tasks: int
    points: int
    jobs: int
    estimated_seconds: float | None
    estimated_seconds_exhaustive: float | None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        time = f", about {self.estimated_seconds:g} s" if self.estimated_seconds else ""
        return f"<Plan of {self.name!r}: {self.points} points in {self.tasks} tasks{time}>"


def count_points(campaign: ResolvedCampaign, sweeps: Sequence[Sweep]) -> int:
    """Return how many points the sweeps have, over all their sizes, addressings and samples."""
    if campaign.circuit.manifest.mac:
        tiles = ((s, campaign.corners[s.corner].circuit.manifest.mac) for s in sweeps)
        return sum(len(sweep.sizes) * mac.stimuli for sweep, mac in tiles if mac)
    trials = (len(each.sizes) * each.cells.trials(campaign.sequences) for each in sweeps)
    return sum(trials) * campaign.samples


def plan(
    campaign: ResolvedCampaign, jobs: int | None, progress: Progress, timer: Timer | None = None
) -> Plan:
    """Count a campaign's work, check its defect-free circuit, and time a few cycles of that.

    A tile's campaign brings a `timer` of its own.
    """
    defective = plan_sweeps(campaign)
    sweeps = (*defective, *defect_free_sweeps(campaign, defective))
    jobs = min(cores_for(jobs), sum(len(sweep.batches(campaign)) for sweep in sweeps))
    fast = exhaustive = None
    try:
        before, *work = (timer or _seconds)(campaign, sweeps, progress)
    except ToolchainError as error:
        progress.notice(f"No time estimate and no defect-free check: {error.cause} {error.mend}")
    else:
        fast, exhaustive = (round(before + seconds / jobs, 1) for seconds in work)
    array = campaign.circuit.manifest.array
    weights = {(s.defect.id, s.defect.cell): s.weight for s in sweeps if s.weight is not None}
    return Plan(
        name=campaign.name,
        circuit=campaign.circuit.name,
        rows=array.rows,
        columns=array.columns,
        cells=len(campaign.swept_cells),
        defects=list(dict.fromkeys(sweep.defect.id for sweep in defective)),
        weights=[
            {"defect": id_, "row": cell.row, "column": cell.column, "weight": weight}
            for (id_, cell), weight in weights.items()
        ],
        sequences=mac.stimuli
        if (mac := campaign.circuit.manifest.mac)
        else len(campaign.sequences),
        corners=list(campaign.corners),
        samples=campaign.samples,
        tasks=len(sweeps),
        points=count_points(campaign, defective),
        jobs=jobs,
        estimated_seconds=fast,
        estimated_seconds_exhaustive=exhaustive,
    )


def _seconds(
    campaign: ResolvedCampaign, sweeps: Sequence[Sweep], progress: Progress
) -> tuple[float, float, float]:
    before, cycle = _timed(campaign, sweeps, progress)
    fast, exhaustive = _work(campaign, sweeps)
    return before, cycle * fast, cycle * exhaustive


def _work(campaign: ResolvedCampaign, sweeps: Sequence[Sweep]) -> tuple[float, float]:
    """Estimate how many cycles a run simulates: with its shortcuts, and exhaustively."""
    simulated = campaign.simulated
    cycles = cache(lambda kind: sum(_cycles(s) for s in with_strikes(simulated, kind.strike)))
    static = max(count_sequences(1, campaign.levels), sum(_cycles(s) == 1 for s in simulated))
    writes = _SAMPLE_CYCLES if campaign.monte_carlo else 0
    fast = exhaustive = 0.0
    for sweep in sweeps:
        trials = campaign.samples * sweep.cells.trials(simulated) / len(simulated)
        each = cycles(sweep.defect.kind)
        steps = min(each, static * (each / static) ** _STEP_EXPONENT)
        shared = (len(sweep.cells.addressings) * len(campaign.backgrounds)) ** (
            _SHARING_EXPONENT - 1
        )
        fast += trials * shared * (steps * _sizes_probed(sweep) + writes)
        exhaustive += trials * (each * len(sweep.sizes) + writes)
    chances = _CHANCE_CYCLES * count_points(campaign, sweeps) if campaign.device.spec.chance else 0
    return fast + _CHANCE_SHARE * chances, exhaustive + chances


def _cycles(sequence: SensitizingSequence) -> int:
    return max(len(sequence.operations), 1)


def _sizes_probed(sweep: Sweep) -> float:
    coarse = len(coarse_indices(sweep.positions))
    halved = _BISECTIONS if sweep.defect.is_resistor else _DEVICE_BISECTIONS
    return coarse * (1 + halved * math.log2(len(sweep.sizes) / coarse))


def _timed(
    campaign: ResolvedCampaign, sweeps: Sequence[Sweep], progress: Progress
) -> tuple[float, float]:
    """Return the seconds that pass before the first task, and the seconds of one cycle.

    This runs the defect-free check on the first cell at each corner. It counts CPU time, since a
    busy login node says nothing of the cores that will do the work.
    """
    with Simulator() as simulator:

        def since(then: float = 0) -> float:
            return max(time.process_time() + simulator.cpu_seconds() - then, 0)

        arrays = prepare_arrays(campaign, simulator, progress)
        first = (sweep for sweep in sweeps if sweep.defect.cell == sweeps[0].defect.cell)
        tuning, started = simulator.cpu_seconds(), since()
        starts = checked_starts(campaign, arrays, first, simulator, progress)
        checks = since(started) * len({sweep.defect.cell for sweep in sweeps})
        sample = Sample(campaign.monte_carlo, campaign.seed, 1) if campaign.monte_carlo else None
        array = arrays[sweeps[0].corner].on(sweeps[0].mesh)
        tester = SequenceTester(Testbench(array, (), simulator, sample), starts[sweeps[0].place])
        tester.transient((), SensitizingSequence(0))
        started, static = since(), all_sequences(1)
        for passes in range(1, _MAX_PASSES + 1):
            for sequence in static:
                tester.transient((), sequence)
            cycle = since(started) / (passes * len(static))
            if since(started) > _TIMED_SECONDS:
                break
        return _START_SECONDS + tuning + checks, cycle
