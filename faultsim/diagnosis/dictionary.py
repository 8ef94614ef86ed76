"""A run's diagnosis dictionary: its signatures under one test, computed, checked and stored."""

import math
import random
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, groupby, pairwise, product
from pathlib import Path
from typing import NamedTuple

from faultsim.arrays.array import Array
from faultsim.base.errors import InputError, MismatchError, SolverError
from faultsim.base.files import digest
from faultsim.base.progress import Progress
from faultsim.campaign.executor import EngineOrJobs
from faultsim.campaign.resizing import LUMPED_ABOVE
from faultsim.campaign.store import SIGNATURES, RunFolder
from faultsim.devices.defects import format_size
from faultsim.diagnosis.candidates import INNER, Position, off_centre
from faultsim.diagnosis.entries import FINEST, SignatureEntry
from faultsim.diagnosis.signature import Footprint, Signature, allows, serialized_test, shifts_of
from faultsim.diagnosis.signature_simulator import SignatureSimulator, size_at
from faultsim.diagnosis.tested_array import METHOD, TestedArray, decoded, store, stored
from faultsim.faults.march import MarchTest, Shape
from faultsim.faults.sampling import Lines, Sampling, is_uniform
from faultsim.faults.states import Cell
from faultsim.march.defects import DefectSweep
from faultsim.march.fault_simulator import defect_sweeps_in
from faultsim.sim.simulator import Simulator
from faultsim.testbench.tester import Calibration

WIDE = 3  # Grid steps. A narrower range may lie wholly elsewhere in another cell.
CHECKED = 12  # The defects that batch ngspice checks, at most.
SMALL = Shape(3, 3)  # Stands for a large run's array when candidates are first sought.
POSITIONS: list[Position] = [(row, column) for row, column in product((0, -1, 1), repeat=2)]
_CONVENTIONAL = ("open", "bridge", "short")


class SignatureRange(NamedTuple):
    """A defect's sizes with one signature, from `first` to `last` in steps of its grid.

    `signature` is None after a solver failure.
    """

    first: float
    last: float
    signature: Signature | None


# A defect's ranges at each of POSITIONS, under each form of the test that `shifts_of` gives. Only
# the first position need be there, and one with no ranges is like the first.
_Ranges = list[list[SignatureRange]]


class DiagnosisDictionary:
    """The signatures of some defects in an array under one test, read or computed when asked for.

    `more` says that other simulations may follow, so that a cluster's jobs must stay.
    """

    def __init__(
        self, array: TestedArray, defect_sweeps: Sequence[DefectSweep], test: MarchTest, more: bool
    ) -> None:
        self.array, self.defect_sweeps, self.test, self._more = array, defect_sweeps, test, more
        self.campaign, self._suffix = array.campaign, ""
        self._shifts = shifts_of(test, array.campaign.levels)
        self._ranges: dict[int, _Ranges] = {}
        self._entries: dict[Position, list[SignatureEntry]] = {}
        self._weighted = any(each.sweep.weight for each in defect_sweeps)

    @property
    def stem(self) -> Path:
        """The path of the stored signatures, without a suffix."""
        folder = self.array.folder
        name = digest(METHOD, folder.tasks, serialized_test(self.test), self.array.down)
        return folder.path / SIGNATURES / (name[:12] + self._suffix)

    @cached_property
    def entries(self) -> list[SignatureEntry]:
        """An entry for each range of each defect. A range that passes has an empty signature."""
        self._compute(())
        return [e for at in range(len(self.defect_sweeps)) for e in self._entries_of(at, INNER)]

    @property
    def unsolved(self) -> list[str]:
        """The defects with a solver failure at some size."""
        self._compute(())
        return [
            str(self.defect_sweeps[at])
            for at, own in sorted(self._ranges.items())
            if any(each.signature is None for ranges in own for each in ranges)
        ]

    def moved(self, position: Position) -> list[SignatureEntry]:
        """Return the entries to try in a cell that was not simulated: each defect's most central.

        For a first or last cell, the test has left out the rows or columns that it lacks.
        """
        if position not in self._entries:
            self._compute(self._central)
            own = (self._entries_of(at, position) for at in self._central)
            self._entries[position] = [entry for entries in own for entry in entries]
        return self._entries[position]

    def for_screening(self) -> "DiagnosisDictionary":
        """Return the dictionary of a small array in place of a large one's, if there is one."""
        with suppress(InputError):
            if self.array.shape.area > LUMPED_ABOVE:
                array, central = (
                    self.array.resized(SMALL),
                    map(self.defect_sweeps.__getitem__, self._central),
                )
                moved = [array.moved(each, Cell(1, 1)) for each in central]
                if all(moved):
                    small = DiagnosisDictionary(
                        array, [*filter(None, moved)], self.test, self._more
                    )
                    small._suffix = f"-{SMALL}"
                    return small
        return self

    @cached_property
    def unsimulated_odds(self) -> tuple[float, float]:
        """A cell's sites that the run leaves out, and its device defects, for each that it has.

        They are 0 if the run has weights, which say that the rest do not occur.
        """
        swept, campaign = {str(each) for each in self.defect_sweeps}, self.campaign
        cell = self.defect_sweeps[self._central[0]].sweep.defect.cell
        finder, used = campaign.sites.near(cell), {each.partition(":")[0] for each in swept}
        left = Counter(
            bool(kind.physics)
            for name, kind in campaign.kinds.items()
            if kind.physics or name in (*_CONVENTIONAL, *used)
            for site in kind.sites(finder, cell)
            if swept.isdisjoint(f"{name}:{each}".rstrip(":") for each in (site.name, *site.aliases))
        )
        return (0, 0) if self._weighted else (left[False] / len(swept), left[True] / len(swept))

    @cached_property
    def _central(self) -> list[int]:
        """The index of the sweep nearest to the array's middle, for each defect and corner."""

        def away(at: int) -> tuple[int, Cell]:
            cell = self.defect_sweeps[at].sweep.defect.cell
            return off_centre(cell, self.array.shape), cell

        furthest_first = sorted(range(len(self.defect_sweeps)), key=away, reverse=True)
        sweeps = self.defect_sweeps
        return sorted(
            {(str(sweeps[at]), sweeps[at].sweep.corner): at for at in furthest_first}.values()
        )

    def _entries_of(self, at: int, position: Position) -> Iterator[SignatureEntry]:
        defect_sweep, count = self.defect_sweeps[at], len(self._shifts)
        sweep, defect = defect_sweep.sweep, defect_sweep.sweep.defect
        own = self._ranges[at][POSITIONS.index(position) * count :][:count]
        if not own[0]:
            own, position = self._ranges[at][:count], INNER
        sampling = _trimmed(self.array.sampling(defect_sweep, self.test), defect.cell, position)
        lines, in_periphery = (
            (sampling.rows.operated, sampling.columns.operated),
            bool(defect.site.block),
        )
        for parities, ranges in zip(self._shifts.values(), own, strict=True):
            if in_periphery and (0, 0) not in parities:
                continue
            for first, last, signature in ranges:
                if signature is None:
                    continue
                # The sizes on either side stand in for a range that has none on the grid.
                near = {*range(math.ceil(first), int(last) + 1)} or {int(first), int(first) + 1}
                rows = (r for r in defect_sweep.faults if not near.isdisjoint(defect_sweep.span(r)))
                share = (last - first + FINEST) / (len(sweep.sizes) - 1 + FINEST)
                moves = frozenset(() if in_periphery else parities)
                yield SignatureEntry(
                    defect.id,
                    defect.kind.name,
                    Footprint(signature, defect.cell, *lines, moves, defect.site.others),
                    tuple(dict.fromkeys(str(row.name) for row in rows if row.minimal is not False)),
                    share * ((sweep.weight or 1e-12) if self._weighted else 1),
                    size_at(defect_sweep, first),
                    size_at(defect_sweep, last),
                    defect.kind.unit,
                    sweep.corner,
                    in_periphery,
                    (first, last),
                    defect_sweep,
                )

    def _compute(self, with_edges: Sequence[int]) -> None:
        """Read or simulate every defect's ranges, and for some also those at the array's edges."""
        path, found = self.stem.with_suffix(".json.gz"), self._ranges
        if not found:
            with suppress(ValueError, TypeError):
                found |= {
                    int(at): [
                        [SignatureRange(a, b, decoded(r)) for a, b, r in each] for each in own
                    ]
                    for at, own in stored(path).items()
                }
        for at in (at for at in with_edges if len(found.get(at, ())) <= len(self._shifts)):
            found.pop(at, None)
        if len(found) == len(self.defect_sweeps):
            return
        simulator = self.array.fault_simulator
        simulator.admit(self.test)
        tasks = {
            at: _RangesTask(
                each,
                simulator.calibrations[each.sweep.corner],
                tuple(self._shifts),
                self.array.down,
                at in self._central,
                at % math.ceil(len(self.defect_sweeps) / CHECKED) == 0,
            )
            for at, each in enumerate(self.defect_sweeps)
        }
        try:
            simulator.work_into(found, tasks, "defects' signatures", self._more)
        finally:
            store(found, path, self.array.progress)


@contextmanager
def open_dictionary(
    folder: RunFolder,
    test: MarchTest,
    down: bool,
    engine: EngineOrJobs,
    progress: Progress,
    more: bool = False,
) -> Iterator[DiagnosisDictionary]:
    """Yield a run's dictionary under a test, and stop any workers afterwards."""
    campaign, defect_sweeps = defect_sweeps_in(folder, progress)
    with ExitStack() as stack:
        array = TestedArray(folder, campaign, down, engine, progress, stack)
        yield DiagnosisDictionary(array, defect_sweeps, test, more)


def _trimmed(sampling: Sampling, cell: Cell, position: Position) -> Sampling:
    """Return a sampling without the rows and columns that a cell in `position` lacks."""
    if position == INNER:
        return sampling
    axes = zip(sampling[1:], cell, position, strict=True)
    kept = (
        Lines(tuple(at for at in lines.operated if (at - own) * side <= 0))
        for lines, own, side in axes
    )
    return Sampling(sampling.shape, *kept)


@dataclass(frozen=True)
class _RangesTask:
    """A worker's task of computing one defect's signatures under the forms of a test.

    It goes through every size, as a test may fail where the run's sequences pass.
    """

    defect_sweep: DefectSweep
    calibration: Calibration
    tests: tuple[MarchTest, ...]
    down: bool
    with_edges: bool
    is_checked: bool

    def __str__(self) -> str:
        return str(self.defect_sweep)

    def run(self, arrays: Mapping[str, Array], simulator: Simulator) -> _Ranges:
        """Return the ranges. If batch ngspice contradicts them, try again with nothing inferred."""
        array = self.defect_sweep.array(arrays, self.tests)
        for infer in (True, False):
            own = SignatureSimulator(
                self.defect_sweep, array, self.calibration, simulator, self.down, infer
            )
            found = [list(self._ranges(own, test)) for test in self.tests]
            if (place := self._contradiction(own, found[0])) is None:
                return [*found, *self._at_edges(own, array, found)]
        assert place is not None
        size = format_size(
            size_at(self.defect_sweep, place), self.defect_sweep.sweep.defect.kind.unit
        )
        raise MismatchError(
            f"the signature of {self} at {size} is not the log that batch ngspice gives.",
            "Run the campaign with a shorter `solver: {step: ...}`.",
        )

    def _ranges(self, simulator: SignatureSimulator, test: MarchTest) -> Iterator[SignatureRange]:
        defect_sweep = replace(self.defect_sweep, rows=self.defect_sweep.faults)
        on_grid = defect_sweep.scan(
            range(len(defect_sweep.sweep.sizes)),
            partial(simulator.signature, test),
            lambda each: simulator.infer and each is not None,
        )
        found = {float(place): each for place, each in on_grid.items()}
        gaps = list(pairwise(found))
        for low, high in gaps:
            if found[low] != found[high] and high - low > FINEST:
                middle = (low + high) / 2
                found[middle] = simulator.between(test, middle)
                gaps += [(low, middle), (middle, high)]
        for signature, group in groupby(sorted(found), found.__getitem__):
            places = list(group)
            yield SignatureRange(places[0], places[-1], signature)

    def _at_edges(
        self, simulator: SignatureSimulator, array: Array, inner: _Ranges
    ) -> Iterator[list[SignatureRange]]:
        """Yield the ranges for the other positions: the same, with the test on fewer lines."""
        defect = self.defect_sweep.sweep.defect
        trims = simulator.has_steps and not (array.circuit.mesh or defect.site.block)
        trims &= all(map(is_uniform, self.tests[0].elements))
        for position in POSITIONS[1:] if self.with_edges else ():
            sampling = _trimmed(array.sampling, defect.cell, position)
            fits = trims and all(map(sampling.operates, defect.site.others))
            for test, ranges in zip(self.tests, inner, strict=True):
                pieces = (_on_fewer_lines(simulator, test, each, sampling) for each in ranges)
                yield [*chain.from_iterable(pieces)] if fits else []

    def _contradiction(
        self, simulator: SignatureSimulator, ranges: Sequence[SignatureRange]
    ) -> float | None:
        """Run the test in batch ngspice inside one range, and return that place if it disagrees."""
        wide = [
            each for each in ranges if each.last - each.first >= 1 and each.signature is not None
        ]
        wide = [each for each in wide if each.signature] or wide
        if not (self.is_checked and simulator.has_steps and wide):
            return None
        first, last, signature = (draw := random.Random(str(self))).choice(wide)
        place = first + (last - first) * draw.uniform(0.25, 0.75)
        with suppress(SolverError):
            return None if allows(signature or (), simulator.log(self.tests[0], place)) else place
        return None


def _on_fewer_lines(
    simulator: SignatureSimulator, test: MarchTest, inner: SignatureRange, sampling: Sampling
) -> Iterator[SignatureRange]:
    """Yield the pieces that a range falls into if the test leaves out some rows or columns.

    These only suggest candidates, so they are tried from fewer starts, and at sizes of the grid
    whose steps are cached. A range that has none keeps its reads on the lines that remain.
    """
    first, last, signature = inner
    places = [at for at in simulator.places if first <= at <= last and not at % 1]
    if not (signature and places and last - first >= 1):
        kept = signature and tuple(read for read in signature if sampling.operates(read.cell))
        yield SignatureRange(first, last, kept)
        return
    if last - first < WIDE:
        central = min(places, key=lambda at: abs(2 * at - first - last))
        yield SignatureRange(first, last, simulator.signature(test, central, sampling))
        return
    # A range that has one signature among many lines may have two among fewer.
    low, high = (simulator.signature(test, places[end], sampling) for end in (0, -1))
    if low != high:
        yield SignatureRange(first, middle := (places[0] + places[-1]) / 2, low)
        first = middle + FINEST
    yield SignatureRange(first, last, high)
