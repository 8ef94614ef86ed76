"""A run's defects in an array of any size and at any cell, and the signatures simulated there."""

import gzip
import json
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from faultsim.arrays.array import Array, mesh_for_tests, sampling_of
from faultsim.base.errors import InputError
from faultsim.base.files import digest, replacing
from faultsim.base.progress import Progress
from faultsim.campaign.campaign import ResolvedCampaign
from faultsim.campaign.executor import EngineOrJobs
from faultsim.campaign.plan import defect_named
from faultsim.campaign.resizing import resized
from faultsim.campaign.store import SIGNATURES, RunFolder
from faultsim.diagnosis.signature import (
    Read,
    Signature,
    serialized_test,
)
from faultsim.diagnosis.signature_simulator import SignatureSimulator
from faultsim.faults.march import MarchTest, Shape
from faultsim.faults.sampling import Sampling, alternates
from faultsim.faults.states import Cell
from faultsim.march.defects import DefectSweep
from faultsim.march.fault_simulator import FaultSimulator, open_fault_simulator
from faultsim.sim.simulator import Simulator
from faultsim.testbench.tester import Calibration

# Part of a kept file's name. Raise it with any change that can alter a signature or its layout.
METHOD = 1

# One defect's signatures, by the test and the place on its grid. None is a solver failure.
Simulated = dict[tuple[MarchTest, float], Signature | None]
# Gives a test's signature at a place on one defect's grid of sizes.
SignatureAt = Callable[[MarchTest, float], Signature | None]
# Asks for whatever signatures it needs. It must be picklable, as it may run in a worker.
Inquiry = Callable[[SignatureAt], Any]


class TestedArray:
    """A run's circuit in an array of one size. Its workers start when needed, and end with `stack`.

    With `down`, either-way elements go down.
    """

    def __init__(
        self,
        folder: RunFolder,
        campaign: ResolvedCampaign,
        down: bool,
        engine: EngineOrJobs,
        progress: Progress,
        stack: ExitStack,
    ) -> None:
        self.folder, self.campaign, self.down, self.progress = folder, campaign, down, progress
        self.shape = campaign.circuit.manifest.array.shape
        self._engine, self._stack = engine, stack
        self._stored: dict[MarchTest, dict[str, Any]] = {}
        self._sweeps: dict[object, DefectSweep | None] = {}
        self._resized = {self.shape: self}
        self._admitted: set[MarchTest] = set()

    @cached_property
    def fault_simulator(self) -> FaultSimulator:
        opening = open_fault_simulator(self.campaign, self._engine, self.progress)
        return self._stack.enter_context(opening)

    def resized(self, shape: Shape) -> "TestedArray":
        """Return the same circuit at another size, or raise InputError with the reason."""
        if shape not in self._resized:
            campaign = resized(self.folder, self.campaign, shape)
            self._resized[shape] = TestedArray(
                self.folder, campaign, self.down, self._engine, self.progress, self._stack
            )
        return self._resized[shape]

    def moved(self, defect_sweep: DefectSweep, cell: Cell) -> DefectSweep | None:
        """Return a defect in a cell of this array. None if the cell has no such site of its own."""
        sweep = defect_sweep.sweep
        if (key := (str(defect_sweep), sweep.corner, sweep.defect.cell, cell)) not in self._sweeps:
            try:
                site = defect_named(self.campaign.at(sweep.corner), sweep.defect.id, cell).site
            except InputError:
                site = None
            self._sweeps[key] = None
            if site and (cell == sweep.defect.cell or not (site.home or site.block)):
                there = replace(
                    sweep, defect=replace(sweep.defect, site=site, cell=cell), mesh=None
                )
                self._sweeps[key] = replace(defect_sweep, sweep=there)
        return self._sweeps[key]

    def sampling(self, defect_sweep: DefectSweep, test: MarchTest) -> Sampling:
        """Return the rows and columns that a test operates on, with this defect in the array."""
        circuit, defect = (
            self.campaign.at(defect_sweep.sweep.corner).circuit,
            defect_sweep.sweep.defect,
        )
        return sampling_of(circuit, mesh_for_tests(circuit, defect.cell, (defect,), (test,)))

    def inquire(
        self,
        inquiries: Sequence[tuple[DefectSweep, Inquiry]],
        tests: Sequence[MarchTest],
        what: str,
    ) -> list[Any]:
        """Return each inquiry's answer, simulating the signatures that the run has not stored.

        Raises InputError if the defect-free array fails one of the `tests`.
        """
        answers, waiting = {}, {}
        for at, (defect_sweep, inquiry) in enumerate(inquiries):
            known = self._known(defect_sweep, tests)
            try:
                answers[at] = inquiry(partial(_looked_up, known))
            except KeyError:
                waiting[at] = known
        for test in (each for each in tests if waiting and each not in self._admitted):
            self.fault_simulator.admit(test)
            self._admitted.add(test)
        tasks = {
            at: _InquiryTask(
                sweep,
                self.fault_simulator.calibrations[sweep.sweep.corner],
                self.down,
                inquiry,
                known,
            )
            for at, known in waiting.items()
            for sweep, inquiry in [inquiries[at]]
        }
        results: dict[int, tuple[Any, Simulated]] = {}
        try:
            if tasks:
                self.fault_simulator.work_into(results, tasks, what, more=True)
        finally:
            for at, (answers[at], simulated) in results.items():
                for (test, place), signature in simulated.items():
                    self._stored[test].setdefault(_key(inquiries[at][0]), {})[str(place)] = (
                        signature
                    )
            for test in tests if results else ():
                store(self._stored[test], self._path(test), self.progress)
        return [answers[at] for at in range(len(inquiries))]

    def _known(self, defect_sweep: DefectSweep, tests: Iterable[MarchTest]) -> Simulated:
        found: Simulated = {}
        for test in tests:
            if test not in self._stored:
                self._stored[test] = stored(self._path(test))
            own = self._stored[test].get(_key(defect_sweep), {})
            found |= {(test, float(place)): decoded(reads) for place, reads in own.items()}
        return found

    def _path(self, test: MarchTest) -> Path:
        name = digest(METHOD, self.folder.tasks, serialized_test(test), self.down)[:12]
        return self.folder.path / SIGNATURES / f"{name}-in-{self.shape}.json.gz"


def _looked_up(known: Simulated, test: MarchTest, place: float) -> Signature | None:
    return known[test, place]


def _key(defect_sweep: DefectSweep) -> str:
    cell = defect_sweep.sweep.defect.cell
    return f"{defect_sweep} {cell.row} {cell.column} {defect_sweep.sweep.corner}"


def stored(path: Path) -> dict[str, Any]:
    """Read stored signatures. A missing or damaged file has none."""
    try:
        return dict(json.loads(gzip.decompress(path.read_bytes())))
    except (OSError, EOFError, zlib.error, ValueError, TypeError):
        return {}


def store(found: Mapping[Any, Any], path: Path, progress: Progress) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(
                gzip.compress(json.dumps(found, sort_keys=True).encode(), 3, mtime=0)
            )
    except OSError as error:
        progress.notice(f"The signatures cannot be kept in the run: {error.strerror}.")


def decoded(reads: Sequence[Any] | None) -> Signature | None:
    """Return a signature from the lists that it is stored as."""
    if reads is None:
        return None
    return tuple(
        Read(element, position, Cell(*cell), expected, tuple(values), chance, starts)
        for element, position, cell, expected, values, chance, *rest in reads
        for starts in [tuple(map(tuple, rest[0] if rest else ()))]
    )


def is_same_resistor(one: DefectSweep, other: DefectSweep) -> bool:
    """Tell whether two defects in one array join the same two nodes."""
    ours, theirs = ({*(each.sweep.defect.site.nodes or ())} for each in (one, other))
    return bool(ours) and ours == theirs


@dataclass(frozen=True)
class _InquiryTask:
    """A worker's task of answering an inquiry, given the signatures that are `known`."""

    defect_sweep: DefectSweep
    calibration: Calibration
    down: bool
    inquiry: Inquiry
    known: Simulated

    def __str__(self) -> str:
        return str(self.defect_sweep)

    def run(self, arrays: Mapping[str, Array], simulator: Simulator) -> tuple[Any, Simulated]:
        found, simulators = dict(self.known), dict[object, SignatureSimulator]()

        def signature(test: MarchTest, place: float) -> Signature | None:
            if (test, place) not in found:
                if (key := alternates(test)) not in simulators:
                    array = self.defect_sweep.array(arrays, (test,))
                    simulators[key] = SignatureSimulator(
                        self.defect_sweep, array, self.calibration, simulator, self.down
                    )
                found[test, place] = simulators[key].signature(test, place)
            return found[test, place]

        return self.inquiry(signature), found
