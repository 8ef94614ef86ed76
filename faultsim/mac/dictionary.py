"""A tile's tasks: each writes and reads the patterns through one defect, at all its sizes."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from faultsim.arrays.array import Addressing, Array, Start
from faultsim.arrays.defects import Defect, no_defect
from faultsim.base.errors import SolverError
from faultsim.base.progress import Progress
from faultsim.campaign.completeness import WholeArrayTest, whole_array_tests
from faultsim.campaign.plan import Place, Sweep
from faultsim.campaign.results import SolverFailure, TaskResult, encode
from faultsim.campaign.store import Shard, id_in
from faultsim.campaign.task import Schedule, Task
from faultsim.faults.dictionary import (
    DETECTS,
    FAULT,
    IN_READ,
    IN_WRITE,
    MEMORY_TEST,
    MISSES,
    SOLVER_FAILURE,
    UNSOLVED,
    ComputeFaults,
    ComputeRow,
)
from faultsim.faults.states import Cell
from faultsim.mac.converter import GUARD, is_in_converter
from faultsim.mac.programming import never_struck
from faultsim.mac.sizes import along_sizes, first_sizes
from faultsim.mac.stimuli import INPUTS, column_ranges, input_vectors, weight_patterns
from faultsim.mac.tile import Tile, tile_of
from faultsim.nodal.laws import Indices
from faultsim.sim.jobs import Floats
from faultsim.sim.simulator import Simulator

METHOD = 2  # Raise this with any change that can alter a tile's result.
_SLOW_CELLS = 32

Written = dict[str, Floats] | str  # The states after each pattern, or why ngspice failed.


@dataclass(frozen=True)
class TileTask(Task):
    """One defect of a tile, under `stimuli` pairs of a weight pattern and an input vector."""

    stimuli: int = 0

    @property
    def points(self) -> int:
        return len(self.sweep.sizes) * self.stimuli

    def run(self, arrays: Mapping[str, Array], simulator: Simulator) -> list[bytes]:
        before = simulator.simulations, simulator.solver_seconds
        (part,), sweep, defect = self.parts, self.sweep, self.sweep.defect
        tile = tile_of(arrays[sweep.corner], simulator)
        search = _Search(DefectiveTile(tile, sweep, self.exhaustive))
        checked, agrees = search.spot_check(random.Random(part.id))
        if not agrees:
            search = _Search(DefectiveTile(tile, sweep, exhaustive=True))
        faults = search.faults(part.start)
        result = TaskResult(
            task=part.id,
            defect=defect.id,
            row=defect.cell.row,
            column=defect.cell.column,
            background=sweep.background.value,
            sizes=sweep.sizes,
            sequences=[],
            rows=[],
            simulations=simulator.simulations - before[0],
            solver_seconds=simulator.solver_seconds - before[1],
            failures=search.failures,
            spot_checked=checked,
            mismatches=[],
            corner=sweep.corner,
            unit=defect.kind.unit,
            scale=defect.kind.sizing.scale,
            trials=self.stimuli,
            weight=sweep.weight,
            redone=not agrees,
            compute=faults,
        )
        return [encode(result)]


class TileSchedule(Schedule):
    """The tasks of a tile's run."""

    def tasks(self, starts: Mapping[Place, Start], shard: Shard | None = None) -> Iterator[Task]:
        for task in super().tasks(starts, shard):
            mac = self._campaign.at(task.sweep.corner).circuit.manifest.mac
            assert mac
            given = {field.name: getattr(task, field.name) for field in fields(Task)}
            yield TileTask(**given, stimuli=mac.stimuli)

    def _id(self, sweep: Sweep) -> str:
        return id_in(super()._id(sweep), "tile", METHOD)


class DefectiveTile:
    """A tile with the defect of one sweep, under a run's patterns and inputs.

    If it is `exhaustive`, ngspice makes every read and no size is spared.
    """

    def __init__(self, tile: Tile, sweep: Sweep, exhaustive: bool = False) -> None:
        self.exhaustive = exhaustive
        self.good, self.sweep, self.defect = tile, sweep, sweep.defect
        self.patterns = weight_patterns(tile.shape, tile.mac.top)
        self.inputs = input_vectors(tile.shape.rows, self.defect.cell.row)
        self.reader = tile.reader(self.defect)
        self.defects: tuple[Defect, ...] = () if is_in_converter(self.defect) else (self.defect,)
        self.programmer = tile.programmer(self.defect.cell, self.defects)

    def sizes(self, index: int) -> tuple[float, ...]:
        return (self.sweep.sizes[index],) * len(self.defects)

    def states(self, index: int, pattern: str) -> Floats:
        """Return the states after a pattern is written at one size. Raises SolverError."""
        if not self.defects:
            return self.good.levels.of(self.patterns[pattern])
        return self.programmer.states(self.sizes(index), self.patterns[pattern])

    def levels(self, index: int, pattern: str, states: Floats | None) -> Floats:
        """Return the levels under each input, with the devices in `states`.

        With no states the writes are as in a good tile, and no intermittent defect has struck.
        """
        weights, defects = self.patterns[pattern], self.defects
        if states is None:
            states, defects = self.good.levels.of(weights), (*map(never_struck, defects),)
        if not self.exhaustive:
            return self.reader.levels(weights, self.inputs, states, defects, self.sizes(index))
        return self.reader.in_ngspice(self.inputs, states, defects, self.sizes(index))

    def in_ngspice(self, index: int, pattern: str, name: str, plain: bool) -> Floats:
        """Write a pattern, and return the levels of one input: from `ngspice -b` if `plain`."""
        inputs, states = self.inputs[[INPUTS.index(name)]], self.states(index, pattern)
        return self.reader.in_ngspice(inputs, states, self.defects, self.sizes(index), plain)

    def judged(
        self, index: int, pattern: str, levels: Floats, guard: float = GUARD
    ) -> tuple[Indices, Indices]:
        """Return for each input and column whether it shows a fault, and its error in codes."""
        window = self.reader.window(self.patterns[pattern], self.inputs, not self.exhaustive)
        converter = self.good.converter.having([self.defect], [self.sweep.sizes[index]])
        return window.shows(converter, levels, guard), converter.codes(levels) - window.usual


class _Symptom(NamedTuple):
    """What one stimulus shows at one size. A row of the dictionary ends where this changes."""

    outcome: str
    columns: str | None = None
    shows_in: str | None = None


class _Search:
    """The writes and reads of one defect at all its sizes."""

    def __init__(self, tile: DefectiveTile) -> None:
        self.tile, self._exhaustive = tile, tile.exhaustive
        self._sizes = sizes = tile.sweep.sizes
        self.failures: list[SolverFailure] = []
        self._first = range(len(sizes)) if tile.exhaustive else first_sizes(tile.sweep)
        self._written = along_sizes(self._first, self._write, self._are_alike)
        self._levels: dict[tuple[int, str], Floats] = {}
        self._symptoms: dict[tuple[str, str, int], tuple[_Symptom, int | None]] = {}
        for pattern, index in product(tile.patterns, range(len(sizes))):
            try:
                self._read(index, pattern)
            except SolverError as error:
                for name in INPUTS:
                    self.failures.append(
                        SolverFailure(sizes[index], f"{pattern} {name}", error.cause)
                    )
                    self._symptoms[pattern, name, index] = _Symptom(SOLVER_FAILURE), None

    def spot_check(self, chance: random.Random) -> tuple[int, bool]:
        """Write and read one point in ngspice alone. Return how many that is, and if it agrees."""
        points = [key for key, (_, error) in self._symptoms.items() if error is not None]
        points = points or [(pattern, INPUTS[1], index) for index, pattern in self._levels]
        if self._exhaustive or not points:
            return 0, True
        (pattern, name, index), tile = chance.choice(points), self.tile
        at = [INPUTS.index(name)]
        try:
            levels = tile.in_ngspice(index, pattern, name, plain=False)
        except SolverError as error:
            self.failures.append(
                SolverFailure(self._sizes[index], f"{pattern} {name}", error.cause)
            )
            return 0, True
        distance = tile.good.converter.distance(self._levels[index, pattern][at], levels)
        return 1, bool(distance.max() <= GUARD)

    def faults(self, start: Start) -> ComputeFaults:
        """Return the dictionary's rows, with what the memory test says of each size."""
        tile, count = self.tile, len(self._sizes)
        memory, errors = self._memory_verdicts(start), [0] * count
        for (_, _, index), (_, error) in self._symptoms.items():
            errors[index] = max(errors[index], error or 0, key=abs)
        rows = [row for each in product(tile.patterns, INPUTS) for row in self._rows(*each, memory)]
        good = {name: tile.good.levels.of(each) for name, each in tile.patterns.items()}
        spoilt = [not self._are_alike(each, good) for each in self._written]
        return ComputeFaults(rows, errors, memory, spoilt)

    def _write(self, index: int) -> Written:
        try:
            return {name: self.tile.states(index, name) for name in self.tile.patterns}
        except SolverError as error:
            return error.cause

    def _are_alike(self, one: Written, two: Written) -> bool:
        if isinstance(one, str) or isinstance(two, str):
            return False
        alike = self.tile.programmer.beside.alike
        differing = ((one[name], two[name], one[name] != two[name]) for name in one)
        return all(alike(a[at], b[at]).all() for a, b, at in differing)

    def _read(self, index: int, pattern: str) -> None:
        tile, written = self.tile, self._written[index]
        if isinstance(written, str):
            raise SolverError(written)
        found = self._levels[index, pattern] = tile.levels(index, pattern, written[pattern])
        shown, errors = tile.judged(index, pattern, found)
        in_read, good = shown, tile.good.levels.of(tile.patterns[pattern])
        if shown.any() and (tile.sweep.strike or not np.array_equal(good, written[pattern])):
            in_read, _ = tile.judged(index, pattern, tile.levels(index, pattern, None))
        for at in np.flatnonzero(shown.any(axis=1)):
            columns, cause = np.flatnonzero(shown[at]), IN_READ if in_read[at].any() else IN_WRITE
            symptom = _Symptom(FAULT, column_ranges(columns), cause)
            worst = max(errors[at, columns].tolist(), key=abs)
            self._symptoms[pattern, INPUTS[at], index] = symptom, worst

    def _memory_verdicts(self, start: Start) -> list[str]:
        """Run the memory test where the defect's lines cross each other and the next ones."""
        tile = self.tile
        if not tile.defects:  # A memory read does not pass through the converter.
            return [MISSES] * len(self._sizes)
        pulser, corner = tile.programmer.beside.pulser, []
        for own, written in zip(pulser.lines, pulser.written, strict=True):
            beside = sorted({*written.tolist()} - own)[-1:] if len(own) == 1 else []
            corner.append([*own, *beside])
        cells = [Addressing(Cell(*cell)) for cell in product(*corner)]
        *_, march = whole_array_tests(1)
        test = WholeArrayTest(pulser.testbench, start, cells, tests=[march])

        def verdict(index: int) -> str:
            try:
                return DETECTS if test.failure(tile.sizes(index), not self._exhaustive) else MISSES
            except SolverError as error:
                self.failures.append(SolverFailure(self._sizes[index], MEMORY_TEST, error.cause))
                return UNSOLVED

        def same(one: str, two: str) -> bool:
            return one == two != UNSOLVED

        return along_sizes(self._first, verdict, same)

    def _rows(self, pattern: str, name: str, memory: Sequence[str]) -> Iterator[ComputeRow]:
        sweep, defect, sizes = self.tile.sweep, self.tile.defect, self._sizes
        found = [self._symptoms.get((pattern, name, at), (None, None)) for at in range(len(sizes))]
        for (symptom, verdict), group in groupby(
            range(len(sizes)), lambda at: (found[at][0], memory[at])
        ):
            if symptom:
                indices = list(group)
                first, last = indices[0], indices[-1]
                yield ComputeRow(
                    defect=defect.id,
                    kind=defect.kind.name,
                    row=defect.cell.row,
                    column=defect.cell.column,
                    size_from=sizes[first],
                    size_to=sizes[last],
                    unit=defect.kind.unit,
                    weights=pattern,
                    inputs=name,
                    outcome=symptom.outcome,
                    columns=symptom.columns,
                    error_from=found[first][1],
                    error_to=found[last][1],
                    shows_in=symptom.shows_in,
                    memory_test=verdict,
                    probability=defect.kind.strike.probability if defect.kind.strike else 1.0,
                    corner=sweep.corner,
                    weight=sweep.weight,
                )


def check_tiles(arrays: Mapping[str, Array], simulator: Simulator, progress: Progress) -> list[str]:
    """Refuse a tile that fails with no defect. Return a notice for each shortcut and slow way."""
    notices: dict[str, None] = {}
    for array in arrays.values():
        tile = tile_of(array, simulator)
        reader = tile.reader(no_defect(Cell(0, 0)))
        if reader.why_slow:
            notices[f"Each read is left to ngspice, which is slow: {reader.why_slow}"] = None
        if tile.shape.area > _SLOW_CELLS and not array.circuit.pattern:
            notices["The tile is not lumped, so each of its cells is written, which is slow."] = (
                None
            )
        if reader.mesh:
            notices[f"The {tile.shape} tile is read with its far rows and columns lumped."] = None
    for notice in notices:
        progress.notice(notice)
    return list(notices)
