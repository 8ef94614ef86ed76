"""A run's check of its own completeness: whole-array tests where it has found no fault."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from heapq import nlargest
from itertools import cycle, groupby, islice, product
from typing import NamedTuple

from faultsim.arrays.array import Addressing, Start
from faultsim.base.errors import SolverError
from faultsim.campaign.plan import Sweep
from faultsim.campaign.results import Span
from faultsim.campaign.time_step import settled_transient
from faultsim.faults.detection import MachineMemory
from faultsim.faults.dictionary import FAULT
from faultsim.faults.march import (
    FailingRead,
    MarchElement,
    MarchTest,
    Memory,
    Order,
    Shape,
    Step,
    read,
    steps_of,
    write,
)
from faultsim.faults.sequences import MAX_LENGTH, Operation, SensitizingSequence
from faultsim.faults.states import Background, Cell
from faultsim.testbench.classifier import MARCH_ONLY, UNSOLVED, Finding, Verdict
from faultsim.testbench.memo import Sizes
from faultsim.testbench.memories import ArrayTransitions, SpiceMemory
from faultsim.testbench.points import SequenceSteps, SequenceTester
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.tester import Calibration, Comparator, Tester
from faultsim.testbench.widening import widenings

# A larger array is tested where the rows and columns that the run operates on cross.
MAX_TESTED_CELLS = 36
_HISTORIES = (1, 2, 3, 4, 6, 8, 16, MAX_LENGTH)
_AGGRESSORS = 2


class Stimulation(NamedTuple):
    """A sequence that shows a fault, with the data and the cell that it is applied to."""

    background: Background
    addressing: Addressing
    sequence: SensitizingSequence


def whole_array_tests(top: int) -> Iterator[MarchTest]:
    """Yield March SS, which repeats operations, and March C-, which never does.

    Each goes between 0 and every other level, since only one in between can creep both ways.
    """
    for value, repeats in product(range(top, 0, -1), (True, False)):
        flips = [
            MarchElement(
                order, (read(old), *(read(old), write(old), read(old)) * repeats, write(new))
            )
            for order in (Order.UP, Order.DOWN)
            for old, new in ((0, value), (value, 0))
        ]
        yield MarchTest(
            (MarchElement(Order.UP, (write(0),)), *flips, MarchElement(Order.UP, (read(0),)))
        )


class WholeArrayTest:
    """March SS and March C-, or other `tests`, on a testbench's whole array, from all zeros."""

    def __init__(
        self,
        testbench: Testbench,
        start: Start,
        addressings: Iterable[Addressing],
        infer: bool = True,
        tests: Iterable[MarchTest] = (),
    ) -> None:
        array, shape = testbench.array, testbench.array.circuit.manifest.array.shape
        comparator = Comparator(array.scale.thresholds, array.circuit.manifest.states.boundaries)
        self._testbench, self._infer = testbench, infer
        self._tester = Tester(array, Calibration(start.written, comparator), start.cell)
        is_small = shape.area <= MAX_TESTED_CELLS and not array.circuit.mesh
        cells = (
            array.circuit.cells
            if is_small
            else [addressing.addressed for addressing in addressings]
        )
        rows, columns = (sorted({*line}) for line in zip(*cells, strict=True))
        self._tests = [
            [
                step._replace(cell=Cell(rows[step.cell.row], columns[step.cell.column]))
                for step in steps_of(
                    test, Shape(len(rows), len(columns)), levels=len(start.written)
                )
            ]
            for test in tests or whole_array_tests(len(start.written) - 1)
        ]

    def failure(self, sizes: Sizes, joined: bool = True) -> tuple[FailingRead, list[Step]] | None:
        """Return the first read that may fail, and the steps up to it. Raises SolverError.

        The tests go through cached steps if `joined`, and else through batch ngspice.
        """
        if joined and self._testbench.decks.memoryless:
            machine = ArrayTransitions(self._testbench, sizes, self._tester, infer=self._infer)
            with suppress(SolverError):
                return self._failure(lambda: MachineMemory(machine, machine.start(0, 0)))
        return self._failure(lambda: SpiceMemory(self._testbench, sizes, self._tester))

    def suspects(
        self, sizes: Sizes, steps: Sequence[Step]
    ) -> Iterator[tuple[Cell, SensitizingSequence]]:
        """Yield sequences that may have made the last of `steps` fail, each with its cell.

        They are the last operations on the victim, and repeats of that read and of the operations
        on other cells that moved the victim furthest.
        """
        victim, held = steps[-1].cell, dict[Cell, int]()
        rows, own = self._testbench.array.state_rows(victim), SensitizingSequence(0)
        machine = ArrayTransitions(self._testbench, sizes, self._tester, infer=self._infer)
        state, moves = machine.start(0, 0), defaultdict[tuple[Cell, int, Operation], float](float)
        for step in steps:
            operation = Operation(step.operation.kind, step.operation.value)
            before, ((_, state, _),) = state.array.devices, machine.step(state, step)
            if step.cell == victim:
                own = own.then(operation)
            elif moved := sum(abs(state.array.devices[row] - before[row]) for row in rows):
                moves[step.cell, held.get(step.cell, 0), operation] += moved
            held[step.cell] = operation.value
        for length in _HISTORIES:
            yield victim, SensitizingSequence(own.prefix(-length).final, own.operations[-length:])
        yield victim, SensitizingSequence(own.final, own.operations[-1:] * MAX_LENGTH)
        for cell, value, operation in nlargest(_AGGRESSORS, moves, key=moves.__getitem__):
            back = [Operation("w", value)] * (operation.value != value)
            repeated = islice(cycle([operation, *back]), MAX_LENGTH)
            yield cell, SensitizingSequence(value, tuple(repeated))

    def _failure(self, memory: Callable[[], Memory]) -> tuple[FailingRead, list[Step]] | None:
        for steps in self._tests:
            for step, output in memory().apply(steps):
                if output != (step.expected,):
                    return FailingRead(step, output), steps[: steps.index(step) + 1]
        return None


class Completion:
    """Tests one defect just outside its faulty sizes, and adds what makes a test fail there.

    `testers` has one for each solid background. `added` gains the spans of each, and `errors` the
    sizes at which the test cannot be simulated.
    """

    def __init__(self, sweep: Sweep, testers: dict[Background, SequenceTester]) -> None:
        self._sweep, self._testers = sweep, testers
        first = testers[Background.SOLID_0]
        self._test = WholeArrayTest(
            first.testbench, first.start, sweep.cells.addressings, first.infer
        )
        self.added: dict[Background, list[Span]] = {each: [] for each in testers}
        self.tested: list[float] = []
        self.failed = 0
        self.errors: dict[float, str] = {}

    def check(self, faulty: set[int]) -> None:
        """Test from both ends of each stretch of fault-free sizes, inward while a test fails."""
        sizes, defect = self._sweep.sizes, self._sweep.defect
        # A resistor is no defect at one end of its range.
        harmless = (0 if defect.site.terminal else len(sizes) - 1) if defect.is_resistor else None
        for is_faulty, group in groupby(range(len(sizes)), faulty.__contains__):
            left = [] if is_faulty else list(group)
            is_inward = bool(left) and (left[0] != harmless or len(left) == 1)
            while is_inward and left and self._extend(left):
                continue
            left = [index for index in reversed(left) if sizes[index] not in self.tested]
            is_inward = bool(left) and left[0] != harmless
            while is_inward and left and self._extend(left):
                continue

    def _extend(self, left: list[int]) -> bool:
        """Return whether a test fails at the first of `left`, and remove the sizes explained."""
        sizes = (self._sweep.sizes[left[0]],)
        self.tested += sizes
        try:
            if not (found := self._test.failure(sizes)):
                return False
            if not self._explain(left, found[1]):
                # Cached steps alone are no proof.
                if not (found := self._test.failure(sizes, joined=False)):
                    return False
                self._add_unexplained(left.pop(0), found[0])
        except SolverError as error:
            self.errors[self._sweep.sizes[left[0]]] = error.cause
            self._add(Background.SOLID_0, None, SensitizingSequence(0), left.pop(0), UNSOLVED)
            return False
        self.failed += 1
        return True

    def _explain(self, left: list[int], steps: Sequence[Step]) -> bool:
        """Look for a sequence with a fault at the first of `left`, and add its sizes."""
        shown, count = self._shown((self._sweep.sizes[left[0]],), steps), len(left)
        for tried in sorted(shown, key=lambda each: len(each.sequence.operations)):
            while left and _has_fault(verdict := self._whole(tried, left[0])):
                self._add(*tried, left.pop(0), verdict)
            if len(left) < count:
                return True
        return False

    def _add_unexplained(self, index: int, failure: FailingRead) -> None:
        value, grade = int(failure.step.expected), "ETD" if failure.is_certain else "HTD"
        finding = Finding(FAULT, None, MARCH_ONLY, grade, failure.step.cell)
        sequence = SensitizingSequence(value, (Operation("r", value),))
        self._add(Background.SOLID_0, None, sequence, index, (finding,))

    def _shown(self, sizes: Sizes, steps: Sequence[Step]) -> Iterator[Stimulation]:
        """Yield each suspect that shows a fault on some data, cut short where it first does."""
        victim, home, shortest = steps[-1].cell, self._sweep.defect.cell, MAX_LENGTH + 1
        try:
            suspects = list(self._test.suspects(sizes, steps))
        except SolverError:
            return
        for flips in (False, True):
            for cell, sequence in suspects:
                other = home if cell == victim else victim
                addressing = Addressing(cell, other if flips and other != cell else None)
                for background in self._testers:
                    stepper = SequenceSteps(self._tester(background, addressing), sizes)
                    for length in range(1, min(len(sequence.operations) + 1, shortest)):
                        if _has_fault(stepper.point(sequence.prefix(length)).verdict):
                            shortest = length
                            yield Stimulation(background, addressing, sequence.prefix(length))
                            break

    def _tester(self, background: Background, addressing: Addressing) -> SequenceTester:
        usual = self._testers[background]
        return SequenceTester(usual.testbench, usual.start.seen(addressing), usual.infer)

    def _whole(self, tried: Stimulation, index: int) -> Verdict:
        """Return the verdict of a full transient. Raises SolverError."""
        tester, sizes = self._tester(*tried[:2]), (self._sweep.sizes[index],)
        points = [settled_transient(tester, sizes, tried.sequence)]
        for wide, _ in widenings(tester, [index], lambda _: points[-1].verdict):
            points.append(wide.transient(sizes, tried.sequence))
        if error := points[-1].error:
            raise SolverError(error)
        return points[-1].verdict

    def _add(
        self,
        background: Background,
        addressing: Addressing | None,
        sequence: SensitizingSequence,
        index: int,
        verdict: Verdict,
    ) -> None:
        spans = (Span(None, sequence, index, index, finding, addressing) for finding in verdict)
        self.added[background] += spans


def _has_fault(verdict: Verdict) -> bool:
    return any(finding.outcome == FAULT for finding in verdict)
