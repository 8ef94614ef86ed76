"""A run's tasks and their ids. A task is one defect, which one worker simulates alone."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from faultsim.arrays.array import Addressing, Array, Start
from faultsim.arrays.observability import why_not_judged
from faultsim.base.errors import SolverError
from faultsim.base.files import digest
from faultsim.base.schema import Schema
from faultsim.campaign.campaign import ResolvedCampaign
from faultsim.campaign.chances import ChanceSearch, defect_free_rates
from faultsim.campaign.completeness import Completion
from faultsim.campaign.plan import Place, Sweep, defect_free_sweeps
from faultsim.campaign.ranges import added_rows, nominal_rows
from faultsim.campaign.results import (
    Measurement,
    Mismatch,
    Rates,
    SolverFailure,
    Span,
    TaskResult,
    Uncertain,
    changes_in,
    decode,
    encode,
    spans_of,
    with_strikes,
)
from faultsim.campaign.store import FAMILY_DIGITS, Shard, batch_ids, id_in
from faultsim.campaign.time_step import settle_time_step
from faultsim.campaign.verdicts import Known, SizeVerdicts, known_in, spot_check
from faultsim.devices.variation import Variation
from faultsim.faults.dictionary import FAULT, WEAK, Row
from faultsim.faults.sequences import SensitizingSequence
from faultsim.faults.states import Background
from faultsim.sim.simulator import Simulator
from faultsim.testbench.calibration import SampleStarts
from faultsim.testbench.classifier import UNSOLVED
from faultsim.testbench.points import SequenceTester
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.variants import Sample
from faultsim.version import __version__

# Raise these with any change that can alter a result, so that no stored task is reused: the first
# for a whole array, the second for a lumped one.
METHOD = (9, 10)
# These keys of a manifest change a result only through something else that is hashed.
_NO_EFFECT = {"description", "netlist", "device", "parameters", "device_parameters"}
_NO_EFFECT |= {"follow_supply", "transistors", "groups", "labels"}


class Part(NamedTuple):
    """One background of a task, which is stored in a file of its own.

    `relatives` are stored files of the same defect under other sequences. What they hold is not
    simulated again.
    """

    id: str
    sweep: Sweep
    start: Start
    relatives: tuple[bytes, ...] = ()


@dataclass(frozen=True)
class Task:
    """One defect on every background, or a batch of its Monte Carlo samples.

    Its parts share their simulations, since most steps do not depend on the background.
    """

    parts: tuple[Part, ...] = field(repr=False)
    sequences: tuple[SensitizingSequence, ...]
    simulated: tuple[SensitizingSequence, ...]
    exhaustive: bool
    numbers: range = range(1)
    variation: Variation | None = None
    seed: int = 0

    def __str__(self) -> str:
        return self.sweep.defect.id

    @property
    def sweep(self) -> Sweep:
        return self.parts[0].sweep

    @property
    def points(self) -> int:
        trials = self.sweep.cells.trials(self.sequences) * len(self.numbers) * len(self.parts)
        return len(self.sweep.sizes) * trials

    def run(self, arrays: Mapping[str, Array], simulator: Simulator) -> list[bytes]:
        """Simulate the task, and return each part's result file."""
        return _TaskRunner(self, arrays[self.sweep.corner], simulator).files()


class _PartResult:
    """What has been found so far on one background of a task."""

    def __init__(self, task: Task, part: Part) -> None:
        self.part, self.stored, cells = part, known_in(part.relatives), part.sweep.cells
        struck = with_strikes(task.simulated, part.sweep.strike)
        self.wanted = {
            addressing: cells.sequences_at(addressing, struck) for addressing in cells.addressings
        }
        self.spans: list[Span] = []
        self.added: list[Span] = []
        self.chances: list[Uncertain] = []
        self.rates: Rates = {}
        self.rows: list[Row] = []
        self.measurements: list[Measurement] = []
        self.failures: list[SolverFailure] = []
        self.checks: list[Mismatch | None] = []
        self.disputed: list[Mismatch] = []

    def known(self, sample: int | None, addressing: Addressing) -> dict[SensitizingSequence, Known]:
        keys = (
            (each, (sample, addressing, str(each)))
            for each in self.wanted[addressing]
            if self.stored
        )
        return {each: self.stored[key] for each, key in keys if key in self.stored}

    def recall(self, sample: int) -> bool:
        """Take a sample's verdicts from the stored files, and return whether all were there."""
        known = {addressing: self.known(sample, addressing) for addressing in self.wanted}
        if any(len(known[addressing]) < len(wanted) for addressing, wanted in self.wanted.items()):
            return False
        for each in (each for sequences in known.values() for each in sequences.values()):
            self.spans += each.spans
            self.measurements += each.measurements
        return True

    def take(self, found: Iterable[SizeVerdicts]) -> None:
        for each in found:
            self.spans += each.spans()
            self.measurements += each.measurements()
            self.failures += each.failures()

    def take_chances(self, found: SizeVerdicts) -> None:
        search, sizes = ChanceSearch(found.tester, self.part.sweep), self.part.sweep.sizes
        for sequence, along in found.verdicts.items():
            self.chances += search.along(sequence, changes_in(along))
        self.failures += [
            SolverFailure(sizes[index], str(sequence), cause, found.sample, found.addressing)
            for (index, sequence), cause in search.errors.items()
        ]

    def fail(self, sample: int, cause: str) -> None:
        """Record every point of a sample as a solver failure."""
        sizes = self.part.sweep.sizes
        for addressing, sequences in self.wanted.items():
            for sequence in sequences:
                self.spans += spans_of(sample, sequence, [UNSOLVED] * len(sizes), addressing)
                self.failures += [
                    SolverFailure(s, str(sequence), cause, sample, addressing) for s in sizes
                ]


_Starts = Mapping[_PartResult, Sequence[Start]]  # One for each addressing.


class _TaskRunner:
    """Does one task: the search, the run's own checks, and the result files."""

    def __init__(self, task: Task, array: Array, simulator: Simulator) -> None:
        self._task, self._simulator, self._sweep = task, simulator, task.sweep
        self._before = simulator.simulations, simulator.solver_seconds
        self._results = [_PartResult(task, part) for part in task.parts]
        self._by_chance = array.model.device.spec.chance is not None
        for each in self._results if self._by_chance else ():
            each.stored = {}  # Chances need the steps, which are not stored.
        stored = (decode(data).finer for part in task.parts for data in part.relatives)
        self._array = array.on(task.sweep.mesh).refined(
            sorted(each for all_ in stored for each in all_)
        )
        self._testbench = Testbench(self._array, (task.sweep.defect,), simulator)
        self._infer, self._edges, self._is_redone = not task.exhaustive, 0, False
        self._completion: Completion | None = None

    def files(self) -> list[bytes]:
        if self._task.variation:
            self._sample(self._task.variation)
        else:
            self._simulate({each: self._views(each) for each in self._results}, settles=True)
            for each in self._results:
                each.rows = nominal_rows(each.part.sweep, self._task.sequences, each.spans)
            self._complete()
            for each in self._results:
                self._weigh_chances(each)
                each.rows += added_rows(each.part.sweep, each.added)
        return [self._file(each) for each in self._results]

    def _weigh_chances(self, part_result: _PartResult) -> None:
        """Put the chances into the rows, beside the defect-free rates."""
        if not self._by_chance:
            return
        (_, sweep, start, _), sequences = part_result.part, self._task.sequences
        good = self._testbench.on(sweep.mesh).defect_free
        rates = part_result.rates = dict(defect_free_rates(good, start, sequences))
        part_result.rows = nominal_rows(
            sweep, sequences, part_result.spans, part_result.chances, rates
        )

    def _views(self, part_result: _PartResult) -> list[Start]:
        return [part_result.part.start.seen(addressing) for addressing in part_result.wanted]

    def _tester(self, part_result: _PartResult, start: Start) -> SequenceTester:
        return SequenceTester(self._testbench.on(part_result.part.sweep.mesh), start, self._infer)

    def _gather(self, part_result: _PartResult, start: Start, recalls: bool = True) -> SizeVerdicts:
        sample = self._testbench.dut.sample
        known = (
            part_result.known(sample.number if sample else None, start.addressing)
            if recalls
            else {}
        )
        wanted, exhaustive = part_result.wanted[start.addressing], self._task.exhaustive
        return SizeVerdicts(
            self._tester(part_result, start), self._sweep, wanted, exhaustive, known
        )

    def _simulate(self, starts: _Starts, settles: bool = False) -> None:
        """Find the verdicts of one sample. If its spot check fails, take fewer shortcuts."""
        sizes, finer = self._sweep.sizes, dict(self._array.finer)
        found = {
            part_result: [self._gather(part_result, s) for s in own]
            for part_result, own in starts.items()
        }
        if settles:
            everything = [each for own in found.values() for each in own]
            self._edges += settle_time_step(self._testbench, sizes, everything)
            if finer != self._array.finer and any(each.known for each in everything):
                for part_result in starts:
                    part_result.stored = {}  # It is from another time step.
                return self._simulate(starts, settles)
        listed = {*with_strikes(self._task.sequences, self._sweep.strike)}
        checks = {
            part_result: list(
                spot_check(part_result.part.id, sizes, own, listed, part_result.disputed)
            )
            for part_result, own in found.items()
            if not part_result.checks
        }
        if self._infer and any(map(any, checks.values())):
            self._infer, self._is_redone = False, True
            self._testbench.forget()
            for part_result, made in checks.items():
                part_result.disputed += filter(None, made)
            return self._simulate(starts, settles)
        for part_result, own in found.items():
            part_result.take(own)
            for each in own if self._by_chance else ():
                part_result.take_chances(each)
            part_result.checks += checks.get(part_result, ())
        return None

    def _sample(self, variation: Variation) -> None:
        """Find the verdicts of each Monte Carlo sample that is not stored."""
        task, first = self._task, self._results[0]
        waiting = [
            (Sample(variation, task.seed, number), own)
            for number in task.numbers
            if (own := [each for each in self._results if not each.recall(number)])
        ]
        if not waiting:
            return
        # Each sample has edges of its own, so the nominal array stands for all.
        if len(self._sweep.sizes) > 1:
            nominal = self._gather(first, self._views(first)[0], recalls=False)
            self._edges = settle_time_step(self._testbench, self._sweep.sizes, [nominal])
        # All good cells first, so that ngspice loads each of the two circuits once.
        good, starts = Testbench(self._array, (), self._simulator, waiting[0][0]), []
        for sample, results in waiting:
            good.redraw(sample)
            made = SampleStarts(good)
            try:
                addressings = {
                    each: [made.of(start, each.part.sweep.mesh) for start in self._views(each)]
                    for each in results
                }
            except SolverError as error:
                for each in results:
                    each.fail(sample.number, error.cause)
            else:
                starts.append((sample, addressings))
        self._testbench = Testbench(
            self._array, (self._sweep.defect,), self._simulator, good.dut.sample
        )
        for sample, addressings in starts:
            self._testbench.redraw(sample)
            self._simulate(addressings)

    def _complete(self) -> None:
        """Test the whole array where there is no fault, unless the defect needs a strike."""
        solids = (Background.SOLID_0, Background.SOLID_1)
        results = {
            each.part.sweep.background: each
            for each in self._results
            if each.part.start.is_testable and each.part.sweep.background in solids
        }
        if self._sweep.strike or not results:
            return
        index_of = {size: index for index, size in enumerate(self._sweep.sizes)}
        rows = (row for each in self._results for row in each.rows if row.outcome != WEAK)
        testers = {name: self._tester(each, each.part.start) for name, each in results.items()}
        self._completion = completion = Completion(self._sweep, testers)
        completion.check(
            {i for row in rows for i in range(index_of[row.size_from], index_of[row.size_to] + 1)}
        )
        for name, each in results.items():
            each.added = completion.added[name]
        errors = completion.errors.items()
        results[solids[0]].failures += [
            SolverFailure(size, "whole-array test", e) for size, e in errors
        ]

    def _file(self, part_result: _PartResult) -> bytes:
        task, sweep, defect = self._task, part_result.part.sweep, self._sweep.defect
        findings = (span.finding for each in self._results for span in (*each.spans, *each.added))
        is_silent = all(finding.outcome != FAULT for finding in findings)
        is_silent &= not any(each.chances for each in self._results)
        result = TaskResult(
            task=part_result.part.id,
            defect=defect.id,
            row=defect.cell.row,
            column=defect.cell.column,
            background=sweep.background.value,
            sizes=sweep.sizes,
            sequences=[str(sequence) for sequence in task.sequences],
            rows=part_result.rows,
            simulations=0,
            solver_seconds=0,
            failures=part_result.failures,
            spot_checked=len(part_result.checks),
            mismatches=list(filter(None, part_result.checks)),
            corner=sweep.corner,
            unit=defect.kind.unit,
            scale=defect.kind.sizing.scale,
            samples=len(task.numbers),
            addressings=len(sweep.cells.addressings),
            trials=sweep.cells.trials(task.sequences),
            block=defect.site.block,
            levels=sweep.levels,
            rates=part_result.rates,
            weight=None if task.variation else sweep.weight,
            first_sample=task.numbers.start,
            not_judged=why_not_judged(self._array.circuit, defect) if is_silent else None,
            finer=sorted((sizes[0], factor) for sizes, factor in self._array.finer.items()),
        )
        if part_result is self._results[0]:  # It has the counts of what the parts share.
            result = replace(
                result,
                simulations=self._simulator.simulations - self._before[0],
                solver_seconds=self._simulator.solver_seconds - self._before[1],
                retries=self._testbench.retries,
                edges_checked=self._edges,
                redone=self._is_redone,
                tested=sorted(self._completion.tested) if self._completion else (),
                failed_tests=self._completion.failed if self._completion else 0,
            )
        samples = list(task.numbers) if task.variation else [None]
        covered = [
            (addressing, list(map(str, wanted)))
            for addressing, wanted in part_result.wanted.items()
        ]
        found = part_result.measurements, part_result.spans
        return encode(result, *found, samples, covered, part_result.added, part_result.chances)


class Schedule:
    """The tasks of a run by their ids.

    `sweeps` give the dictionary. Under Monte Carlo, `defect_free` gives the good array's rates.
    """

    def __init__(
        self,
        campaign: ResolvedCampaign,
        sweeps: Sequence[Sweep],
        arrays: Mapping[str, Array],
        exhaustive: bool,
    ) -> None:
        self._campaign, self._exhaustive = campaign, exhaustive
        # Whether transistors vary shows in the netlist.
        sampling = campaign.monte_carlo and _as_written(campaign.monte_carlo, {"transistors"})
        shared = exhaustive, campaign.seed, sampling
        self._sequences = digest(list(map(str, campaign.sequences)))
        self._shared = {
            name: digest(_identity(array), name, shared) for name, array in arrays.items()
        }
        self.sweeps = {self._id(sweep): sweep for sweep in sweeps}
        self.defect_free = {
            self._id(sweep): sweep for sweep in defect_free_sweeps(campaign, sweeps)
        }

    def record(self) -> dict[str, Any]:
        """Return what run.json says of the tasks."""
        everything = self.defect_free | self.sweeps if self._campaign.monte_carlo else {}
        weights = {id_: each.weight for id_, each in self.sweeps.items() if each.weight is not None}
        return {
            "tasks": list(self.sweeps),
            "weights": weights,
            "defect_free_tasks": list(self.defect_free),
            "batches": {id_: len(each.batches(self._campaign)) for id_, each in everything.items()},
        }

    def share(self, shard: Shard | None) -> dict[str, Sweep]:
        """Return the sweeps that have a task in `shard`."""
        return {
            id_: sweep
            for id_, sweep in (self.sweeps | self.defect_free).items()
            if not shard
            or any(shard.holds(id_, n) for n in range(len(sweep.batches(self._campaign))))
        }

    def tasks(self, starts: Mapping[Place, Start], shard: Shard | None = None) -> Iterator[Task]:
        """Yield the tasks of the run, or of one shard."""
        campaign, together = self._campaign, defaultdict(list)
        for id_, sweep in self.share(shard).items():
            together[id_[: FAMILY_DIGITS - 1]].append(Part(id_, sweep, starts[sweep.place]))
        same = campaign.sequences, campaign.simulated, self._exhaustive
        for parts in together.values():
            if campaign.monte_carlo is None:
                yield Task(tuple(parts), *same)
                continue
            batches = parts[0].sweep.batches(campaign)
            ids = [batch_ids(part.id, len(batches)) for part in parts]
            for n, batch in enumerate(batches):
                if not shard or shard.holds(parts[0].id, n):
                    own = (p._replace(id=each[n]) for p, each in zip(parts, ids, strict=True))
                    yield Task(tuple(own), *same, batch, campaign.monte_carlo, campaign.seed)

    def _id(self, sweep: Sweep) -> str:
        """Return a sweep's id. A defect's ids begin alike, so its backgrounds share a shard."""
        campaign, defect, physics = self._campaign, sweep.defect, sweep.defect.kind.physics
        resistors = [(site.terminal, site.nodes) for site in defect.site.resistors]
        place = [defect.id, defect.cell, resistors, sweep.cells.addressings]
        changes = physics and _as_written(physics, {"description"})
        whole = digest(self._shared[sweep.corner], place, changes, sweep.sizes)
        number = list(Background).index(sweep.background)
        family = f"{whole[: FAMILY_DIGITS - 1]}{number:x}{whole[FAMILY_DIGITS:]}"
        # The whole-array tests go where no background has a fault.
        more = list(sweep.cells.addresses.values()), campaign.is_complete, campaign.backgrounds
        return id_in(family, self._sequences, *more)


def _identity(array: Array) -> str:
    """Return a hash of the circuit, device and tools, blind to comments and file names."""
    manifest = _as_written(array.circuit.manifest, _NO_EFFECT)
    del manifest["solver"]["timeout"]  # So that failures can be retried alone with a longer one.
    model, method = array.model, METHOD[bool(array.circuit.mesh)]
    return digest(
        [__version__, method, array.ngspice.version, model.compiler, array.step],
        manifest,
        list(model.define(array.circuit.device_subcircuit, array.circuit.top).lines()),
        _as_written(model.device.spec.state),
        sorted(model.device.verilog_sources.values()) if model.compiled else None,
        *(
            (each.name, each.initial, each.tolerance, str(each.low), str(each.high))
            for each in array.variables[1:]
        ),
        *array.couplings,
        *([model.device.spec.chance.model_dump()] if model.device.spec.chance else ()),
        *(module.hashes for module in array.circuit.modules),
    )


def _as_written(block: Schema, without: Container[str] = ()) -> dict[str, Any]:
    """Return a block's values under the keys of its YAML file, which no renamed field changes."""
    values = block.model_dump(by_alias=True)
    return {key: value for key, value in values.items() if key not in without}
