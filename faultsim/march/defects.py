"""A run's defects under March tests: the search over their sizes, as a worker's task."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

from faultsim.arrays.array import Array
from faultsim.base.errors import SolverError
from faultsim.campaign.plan import Sweep
from faultsim.campaign.results import TaskResult
from faultsim.campaign.search import Result, stretches
from faultsim.faults.detection import Detection, MachineMemory, Outcome, detection
from faultsim.faults.dictionary import FAULT, Row
from faultsim.faults.march import MarchTest, Order, failing
from faultsim.faults.sampling import Move
from faultsim.faults.states import Cell
from faultsim.sim.simulator import Simulator
from faultsim.testbench.chance_transitions import ChanceTransitions
from faultsim.testbench.memo import NEAR_BOUNDARY, Memo, Sizes
from faultsim.testbench.memories import ArrayTransitions, SpiceMemory
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.tester import Calibration, Tester
from faultsim.testbench.variants import Sample

MAX_GAP = 10**2.1  # Between two sizes that are simulated, as in a run's own search.
# A full transient is confirmed by one whose time step is this many times shorter.
CONFIRM_STEPS = 4


Detections = dict[int, Detection]  # By the index of the size.


@dataclass(frozen=True)
class DefectSweep:
    """The sizes of one defect in one cell at one corner, with their rows of the dictionary.

    The rows are those of all backgrounds, since a test brings its own data. `not_judged` says why
    the netlist cannot show the defect, if it has no fault for that reason. `by_chance` says that
    the device declares a chance to switch.
    """

    sweep: Sweep
    rows: tuple[Row, ...]
    not_judged: str | None = None
    finer: tuple[tuple[float, int], ...] = ()
    by_chance: bool = False

    def array(self, arrays: Mapping[str, Array], tests: Iterable[MarchTest] = ()) -> Array:
        """Return the array at the sweep's corner, lumped for `tests` and with the run's steps."""
        defect, array = self.sweep.defect, arrays[self.sweep.corner]
        return array.for_tests(defect.cell, (defect,), tests).refined(self.finer)

    def __str__(self) -> str:
        return self.sweep.defect.id

    @property
    def cell(self) -> Cell | None:
        return None if self.sweep.defect.site.block else self.sweep.defect.cell

    @cached_property
    def faults(self) -> tuple[Row, ...]:
        return tuple(row for row in self.rows if row.outcome == FAULT)

    @cached_property
    def faulty(self) -> tuple[int, ...]:
        """Return the indices of the sizes at which the dictionary has a fault."""
        return tuple(sorted({index for row in self.faults for index in self.span(row)}))

    @cached_property
    def uncertain(self) -> tuple[Row, ...]:
        """Return the faults that the device's chance to switch may spare."""
        return tuple(row for row in self.faults if self.by_chance and row.probability != 1)

    def uncertain_cells(self, place: float) -> set[Cell]:
        """Return the cells of the uncertain faults at a size's index, or between two indices."""
        cell, found = self.sweep.defect.cell, set()
        for row in self.uncertain:
            if self.span(row).start - 1 < place < self.span(row).stop:
                found.add(cell)
                # A diagnosis may have moved the defect from the cell that the row has.
                down, right = (
                    (0, 0)
                    if row.row is None or row.column is None
                    else (cell.row - row.row, cell.column - row.column)
                )
                others = filter(None, (row.victim, row.aggressor))
                found |= {Cell(each.row + down, each.column + right) for each in others}
        return found

    def span(self, row: Row) -> range:
        """Return the indices of the sizes that a row covers."""
        return range(self._indices[row.size_from], self._indices[row.size_to] + 1)

    def scan(
        self,
        wanted: Iterable[int],
        evaluate: Callable[[int], Result],
        inferable: Callable[[Result], bool],
    ) -> dict[int, Result]:
        """Find a result for each wanted size, inferring those between two equal results.

        Both sides of each of the dictionary's edges are always evaluated.
        """
        spans = [self.span(row) for row in self.rows]
        edges = {at for span in spans for at in (span[0] - 1, span[0], span[-1], span[-1] + 1)}
        positions, found = self.sweep.positions, dict[int, Result]()

        def fill(low: int, high: int) -> None:
            if high - low < 2:
                return
            same = found[low] == found[high] and inferable(found[low])
            if same and positions[high] / positions[low] <= MAX_GAP:
                found.update(dict.fromkeys(range(low + 1, high), found[low]))
                return
            middle = (low + high) // 2
            found[middle] = evaluate(middle)
            fill(low, middle)
            fill(middle, high)

        for _, first, last in stretches(dict.fromkeys(wanted)):
            anchors = [at for at in range(first, last + 1) if at in edges or at in (first, last)]
            found |= {at: evaluate(at) for at in _outside_in(anchors)}
            for low, high in pairwise(anchors):
                fill(low, high)
        return dict(sorted(found.items()))

    @cached_property
    def _indices(self) -> dict[float, int]:
        return {size: index for index, size in enumerate(self.sweep.sizes)}


def defect_sweeps_of(
    sweeps: Sequence[Sweep], results: Iterable[TaskResult], by_chance: bool
) -> list[DefectSweep]:
    """Join a run's sweeps and their results over the backgrounds."""
    found: dict[object, DefectSweep] = {}
    for sweep, result in zip(sweeps, results, strict=True):
        key = sweep.defect.id, sweep.defect.cell, sweep.corner
        known = found.get(key, DefectSweep(sweep, ()))
        rows = (*known.rows, *result.rows)
        has_fault = any(row.outcome == FAULT for row in rows)
        reason = None if has_fault else known.not_judged or result.not_judged
        finer = tuple(sorted({*known.finer, *result.finer}))
        found[key] = DefectSweep(known.sweep, rows, reason, finer, by_chance)
    return list(found.values())


class Confirmation(NamedTuple):
    """A test as one transient, from a memory that holds `initial`, beside its prediction."""

    at: int
    initial: int
    down: bool
    predicted: Detection
    simulated: Detection
    agrees: bool


class DetectionResult(NamedTuple):
    """The result of a fault simulation, for each of its tests. `memo` is the task's, if any."""

    detections: list[Detections]
    confirmations: list[list[Confirmation]]
    memo: Memo | None


@dataclass(frozen=True)
class DetectionTask:
    """A worker's task: the fault simulation of some tests on one defect, at the `wanted` sizes.

    With `in_turn`, a test is simulated only at the sizes that none before it guarantees.
    """

    defect: DefectSweep
    calibration: Calibration
    tests: tuple[MarchTest, ...]
    wanted: tuple[int, ...]
    exhaustive: bool = False
    confirm: bool = False
    in_turn: bool = False
    memo: Memo | None = field(default=None, compare=False)
    sample: Sample | None = None

    def __str__(self) -> str:
        return str(self.defect)

    def run(self, arrays: Mapping[str, Array], simulator: Simulator) -> DetectionResult:
        array, memo = self.defect.array(arrays, self.tests), self.memo or Memo()
        defective = Defective(
            self.defect, array, self.calibration, simulator, memo, self.exhaustive, self.sample
        )
        found, confirmations, wanted = [], [], self.wanted
        for test in self.tests:
            found.append(defective.detections(test, wanted))
            confirmations.append(
                list(defective.confirmations(test, found[-1])) if self.confirm else []
            )
            if self.in_turn:
                wanted = tuple(i for i in wanted if found[-1][i].outcome is not Outcome.GUARANTEED)
        return DetectionResult(found, confirmations, self.memo)


class Defective:
    """The array with one defect on a loaded ngspice, and the steps simulated so far.

    If it is `exhaustive`, nothing is inferred from one size to another.
    """

    def __init__(
        self,
        defect: DefectSweep,
        array: Array,
        calibration: Calibration,
        simulator: Simulator,
        memo: Memo,
        exhaustive: bool = False,
        sample: Sample | None = None,
    ) -> None:
        sweep, self.defect, self.memo = defect.sweep, defect, memo
        self._infer, self._simulator = not exhaustive, simulator
        self._testbench = Testbench(array, (sweep.defect,), simulator, sample)
        self._tester = Tester(array, calibration, sweep.defect.cell, sweep.strike)

    def machine(self, index: int, doubt: float | None = None) -> ArrayTransitions:
        """Return the array's transition function at the size with this index.

        With a `doubt` of its own it leaves nothing to a device's chance, as ngspice does not.
        """
        given = self._testbench, (self.defect.sweep.sizes[index],), self._tester
        if doubt is None and self.defect.by_chance:
            cells = self.defect.uncertain_cells(index)
            return ChanceTransitions(*given, cells, self.memo, self._infer, lenient=True)
        doubt = NEAR_BOUNDARY if doubt is None else doubt
        return ArrayTransitions(*given, self.memo, doubt, self._infer)

    def detections(self, test: MarchTest, wanted: Sequence[int]) -> Detections:
        """Return a test's outcome at each wanted size."""
        sizes = self.defect.sweep.sizes
        return self.defect.scan(
            wanted,
            lambda at: (
                detection(test, self.machine(at))
                if self.defect.by_chance
                else detect(
                    test, self._testbench, (sizes[at],), self._tester, self.memo, self._infer
                )
            ),
            lambda found: self._infer and found.outcome is not Outcome.UNSOLVED,
        )

    def confirmations(self, test: MarchTest, found: Detections) -> Iterator[Confirmation]:
        """Run a test as one transient at both ends of each range with one outcome.

        Each end is run from zeros with either-way elements going up, and from ones going down.
        """
        top = self._tester.levels - 1
        for claim, *ends in stretches(found):
            for index in dict.fromkeys(ends) if claim.outcome is not Outcome.UNSOLVED else ():
                yield self._confirm(test, claim, index, 0, False)
                yield self._confirm(test, claim, index, top, True)

    def _confirm(
        self, test: MarchTest, claim: Detection, index: int, initial: int, down: bool
    ) -> Confirmation:
        sizes = (self.defect.sweep.sizes[index],)
        start = self._tester, initial, initial
        memories: list[MachineMemory | SpiceMemory]
        if self._testbench.decks.memoryless:
            # A read at the very edge of its margin may fall either way.
            machines = (self.machine(index, share * NEAR_BOUNDARY) for share in (0, 1, -1))
            memories = [MachineMemory(each, each.start(initial, initial)) for each in machines]
            reference = self._testbench
        else:
            # The prediction is a full transient too, so the check needs time points of its own.
            memories = [SpiceMemory(self._testbench, sizes, *start)]
            reference = self._finer_testbench
        moves = list(self._tester.moves(test, down))
        predicted = [_first_failure(moves, memory) for memory in memories]
        simulated = _first_failure(moves, SpiceMemory(reference, sizes, *start))
        agrees = simulated in predicted
        if claim.outcome is not Outcome.POSSIBLE:
            agrees &= simulated.outcome is claim.outcome
        return Confirmation(index, initial, down, predicted[0], simulated, agrees)

    @cached_property
    def _finer_testbench(self) -> Testbench:
        array = self._testbench.array
        sizes = self.defect.sweep.sizes
        finer = ((size, CONFIRM_STEPS * array.finer.get((size,), 1)) for size in sizes)
        return Testbench(array.refined(finer), self._testbench.dut.defects, self._simulator)


def detect(
    test: MarchTest,
    testbench: Testbench,
    sizes: Sizes,
    tester: Tester,
    memo: Memo,
    infer: bool = True,
) -> Detection:
    """Simulate a test by cached steps, or by full transients if nodes are not the whole state."""
    if testbench.decks.memoryless:
        return detection(test, ArrayTransitions(testbench, sizes, tester, memo, infer=infer))
    ways = {down for element in test.elements if element.order is Order.ANY for down in (0, 1)}
    found = [
        _first_failure(
            tester.moves(test, bool(down)), SpiceMemory(testbench, sizes, tester, others, own)
        )
        for others, own, down in product((0, tester.levels - 1), range(tester.levels), ways or {0})
    ]
    outcomes, places = {each.outcome for each in found}, [each.at for each in found if each.at]
    if Outcome.UNSOLVED in outcomes:
        return Detection(Outcome.UNSOLVED)
    if outcomes == {Outcome.GUARANTEED} and not tester.strike:
        return Detection(Outcome.GUARANTEED, max(places))
    return Detection(Outcome.POSSIBLE, min(places)) if places else Detection(Outcome.MISSED)


def _first_failure(moves: Iterable[Move], memory: MachineMemory | SpiceMemory) -> Detection:
    """Find the first read that is certain to fail, or else the first that may."""
    found = Detection(Outcome.MISSED)
    try:
        for failure in failing(memory.apply(moves)):
            at = failure.step.element, failure.step.position
            if failure.is_certain:
                return Detection(Outcome.GUARANTEED, at)
            found = Detection(Outcome.POSSIBLE, found.at or at)
    except SolverError:
        return Detection(Outcome.UNSOLVED)
    return found


def _outside_in(values: Sequence[int]) -> list[int]:
    """Order values as the ends and then each middle, so that sizes can share their steps."""
    order, gaps = [0, len(values) - 1], [(0, len(values) - 1)]
    for low, high in gaps:
        if high - low > 1:
            order.append(middle := (low + high) // 2)
            gaps += [(low, middle), (middle, high)]
    return [values[at] for at in dict.fromkeys(order)]
