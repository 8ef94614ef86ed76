"""A task: one sweep, or a batch of its Monte Carlo samples, simulated by one worker."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from faultsim.bench.bench import Bench
from faultsim.bench.check import start_of_sample
from faultsim.bench.points import Prober
from faultsim.bench.rig import Rig, Start
from faultsim.bench.specimen import Sample
from faultsim.campaign.gathering import Gathering
from faultsim.campaign.odds import Trials
from faultsim.campaign.plan import Sweep
from faultsim.campaign.ranges import rows_of
from faultsim.campaign.results import TaskResult, encode
from faultsim.campaign.reuse import known_in
from faultsim.devices.variation import Variation
from faultsim.errors import SolverError
from faultsim.memory.sequences import SensitizingSequence
from faultsim.spice.session import Session

# Raise these with any change that can alter a result, so that no stored task is reused: the first
# for a whole array, the second for a lumped one.
METHOD = (1, 2)


@dataclass(frozen=True)
class Task:
    id: str
    sweep: Sweep
    sequences: tuple[SensitizingSequence, ...]
    simulated: tuple[SensitizingSequence, ...]
    start: Start
    exhaustive: bool
    numbers: range = range(1)
    variation: Variation | None = None
    seed: int = 0
    # The files of stored tasks of its family. What they hold is not simulated again.
    relatives: tuple[bytes, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return self.sweep.defect.id

    def run(self, rigs: Mapping[str, Rig], session: Session) -> bytes:
        return run_task(self, rigs[self.sweep.corner].on(self.sweep.mesh), session)

    @property
    def points(self) -> int:
        return len(self.sweep.sizes) * self.sweep.cells.trials(self.sequences) * len(self.numbers)


def run_task(task: Task, rig: Rig, session: Session) -> bytes:
    """The task's result file."""
    simulations, solver_seconds = session.simulations, session.solver_seconds
    sweep, known = task.sweep, known_in(task.relatives)
    work = Gathering(task.id, sweep, task.sequences, task.simulated, task.exhaustive, known)
    for prober in _probers(task, rig, session, work):
        work.simulate(prober)
    rows = []
    if task.variation is None:
        rows = rows_of(sweep, task.sequences, sweep.weigh(work.spans), Trials())
    result = TaskResult(
        task=task.id,
        defect=sweep.defect.id,
        row=sweep.defect.cell.row,
        column=sweep.defect.cell.column,
        background=sweep.background.value,
        sizes=sweep.sizes,
        sequences=[str(sequence) for sequence in task.sequences],
        rows=rows,
        simulations=session.simulations - simulations,
        solver_seconds=session.solver_seconds - solver_seconds,
        failures=work.failures,
        spot_checked=work.spot_checked,
        retries=work.retries,
        mismatches=work.mismatches,
        corner=sweep.corner,
        unit=sweep.defect.kind.unit,
        scale=sweep.defect.kind.sizing.scale,
        samples=len(task.numbers),
        views=len(sweep.cells.views),
        trials=sweep.cells.trials(task.sequences),
        block=sweep.defect.site.block,
        levels=sweep.levels,
        weight=None if task.variation else sweep.weight,
        first_sample=task.numbers.start,
    )
    samples = list(task.numbers) if task.variation else [None]
    return encode(result, work.measurements, work.spans, samples, work.covered())


def _probers(task: Task, rig: Rig, session: Session, work: Gathering) -> Iterator[Prober]:
    defects, views = (task.sweep.defect,), task.sweep.cells.views
    if task.variation is None:
        bench = Bench(rig, defects, session)
        yield from (Prober(bench, task.start.seen(view)) for view in views)
        return
    samples = [Sample(task.variation, task.seed, n) for n in task.numbers if not work.recall(n)]
    if not samples:
        return
    # All good cells first, so that ngspice loads each of the two circuits once.
    good, starts = Bench(rig, (), session, samples[0]), []
    for sample in samples:
        good.redraw(sample)
        try:
            starts.append((sample, [start_of_sample(good, task.start.seen(v)) for v in views]))
        except SolverError as error:
            work.fail(sample.number, error.cause)
    bench = Bench(rig, defects, session, samples[0])
    for sample, own in starts:
        bench.redraw(sample)
        yield from (Prober(bench, start) for start in own)
