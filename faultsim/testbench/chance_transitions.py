"""A defective array under a March test, with devices that switch by chance."""

import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Set
from itertools import compress, product

import numpy as np

from faultsim.faults.march import Output, Step
from faultsim.faults.sampling import Hammer, Move
from faultsim.faults.states import Cell
from faultsim.sim.jobs import Floats
from faultsim.testbench.chances import LEAST, RAISED, ChanceSteps, Ending
from faultsim.testbench.memo import Memo, Sizes, State
from faultsim.testbench.memories import ArrayTransitions, SpiceMemory
from faultsim.testbench.passages import ArrayState
from faultsim.testbench.stress import Moment, Stress
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.tester import Tester

MAX_STATES = 64  # That the rounds of one hammer may lead to.

_Way = tuple[float, ArrayState, Output]


class ChanceTransitions(ArrayTransitions):
    """Transitions in which `cells` can end in every way that has a chance of `least` or more.

    Each further cell would double the states. So an operation on another follows the simulation,
    or with `lenient` goes right whenever it can, which makes a probability of detection a lower
    bound. The defective cell can always lose its value in a delay.
    """

    def __init__(
        self,
        testbench: Testbench,
        sizes: Sizes,
        tester: Tester,
        cells: Set[Cell],
        memo: Memo | None = None,
        infer: bool = True,
        least: float = LEAST,
        lenient: bool = False,
    ) -> None:
        super().__init__(testbench, sizes, tester, memo, infer=infer)
        self.chances = ChanceSteps(testbench, tester.calibration.written, self._steps, least)
        self._cells, self._least, self._lenient = cells, least, lenient

    def simulated(self, state: ArrayState, move: Move) -> _Way:
        """Return the way that a move goes if no device switches by chance and no defect strikes."""
        return next(super()._outcomes(state, move))

    def losses(self, state: ArrayState, delay: Step) -> dict[int, float]:
        """Return each device that may have the other value after a delay, with that chance."""
        testbench, circuit = self.chances.testbench, self._tester.array.circuit
        cells = (c for c in circuit.cells if c in self._cells or c == self._tester.cell)
        rows = np.array([row for cell in cells for row in circuit.rows_of(cell)])

        def rates(stress: Stress, array: State) -> Floats:
            at = Moment(np.array(array.devices), state.context)
            return stress.hazards(at, delay, rows.tolist())[0] if rows.size else np.zeros(0)

        seconds, away = delay.operation.seconds, rates(self._stress, state.array)
        counts = away * seconds >= self._least
        if counts.any() and testbench.dut.defects:
            counts &= away >= RAISED * rates(
                Stress(testbench.defect_free, (), self._tester), state.array
            )
        rows, away = rows[counts], away[counts]
        both = away + rates(self._stress, self.chances.switched(state.array, rows.tolist()))
        chances = away / both * -np.expm1(-both * seconds)
        return dict(zip(rows.tolist(), chances.tolist(), strict=True))

    def _outcomes(self, state: ArrayState, step: Move) -> Iterator[_Way]:
        if isinstance(step, Step) and step.operation.rests:
            return self._after_delay(state, step)
        if isinstance(step, Step) and self._cells and (self._lenient or step.cell in self._cells):
            return self._after_operation(state, step)
        if isinstance(step, Hammer) and self._cells and not step.applied:
            return self._after_hammer(state, step)
        return super()._outcomes(state, step)

    def _after_operation(self, state: ArrayState, step: Step) -> Iterator[_Way]:
        for chance, access, context in self._tester.ways(state.context, step):
            effect = self._effect(state, step, access)
            ways = [(1.0, Ending(effect.after(state.array), effect.seen))]
            is_followed = step.cell in self._cells
            if is_followed or self._errors(state.array, step, ways[0][1]):
                ways = self.chances.ways(state.array, access, self._sizes, (effect, ways[0][1]))
            if not is_followed:
                best = min(reversed(ways), key=lambda way: self._errors(state.array, step, way[1]))
                ways = [(1.0, best[1])]
            for share, (after, seen) in ways:
                yield chance * share, ArrayState(after, context), self.output(step, seen.current)

    def _after_delay(self, state: ArrayState, delay: Step) -> Iterator[_Way]:
        _, end, _ = self.simulated(state, delay)
        losses = self.losses(end, delay)
        for lost in product((True, False), repeat=len(losses)):
            shares = (p if each else 1 - p for p, each in zip(losses.values(), lost, strict=True))
            if (chance := math.prod(shares)) >= self._least or not any(lost):
                array = self.chances.switched(end.array, compress(losses, lost))
                yield chance, end._replace(array=array), ()

    def _after_hammer(self, state: ArrayState, hammer: Hammer) -> Iterator[_Way]:
        """Take the rounds as a Markov chain, unless the simulation itself creeps away from it."""
        _, end, _ = self.simulated(state, hammer)
        shares = self._chain(state, hammer)
        others = [
            (share, each, ())
            for each, share in shares.items()
            if (each.array.devices, each.context) != (end.array.devices, end.context)
        ]
        others = [way for way in others if way[0] >= self._least and len(others) < len(shares)]
        yield from others
        yield max(1 - sum(way[0] for way in others), 0), end, ()

    def _chain(self, start: ArrayState, hammer: Hammer) -> dict[ArrayState, float]:
        """Return the chance of each state after a hammer, or none if there are too many."""
        states, rounds = [start], []
        for state in states:
            shares = {state: 1.0}
            for move in hammer.moves:
                before, shares = shares, defaultdict(float)
                for each, share in before.items():
                    for chance, reached, _ in self.step(each, move):
                        shares[reached] += share * chance
            rounds.append(shares)
            states += [each for each in shares if each not in states]
            if len(states) > MAX_STATES:
                return {}
        matrix = np.array([[shares.get(each, 0) for each in states] for shares in rounds])
        matrix = np.linalg.matrix_power(matrix / matrix.sum(axis=1, keepdims=True), hammer.times)
        return dict(zip(states, (matrix[0] / matrix[0].sum()).tolist(), strict=True))

    def _errors(self, before: State, step: Step, ending: Ending) -> int:
        """Count the devices that a step leaves on another side than a plain write or read would."""
        circuit = self._tester.array.circuit
        wanted, found = (self.chances.values(np.array(s.devices)) for s in (before, ending.state))
        if step.operation.writes:
            wanted[list(circuit.rows_of(step.cell))] = step.operation.value
        return int((wanted != found).sum())


class ChanceMemory(SpiceMemory):
    """An array in batch ngspice, in which `draw` decides every strike and every chance.

    The chances come from cached steps that go alongside. Where a draw differs from the simulation,
    the devices that it changes are put into their drawn states.
    """

    def __init__(
        self, testbench: Testbench, sizes: Sizes, tester: Tester, initial: int, draw: random.Random
    ) -> None:
        super().__init__(testbench, sizes, tester, initial, initial, lambda _: False)
        self._machine = ChanceTransitions(testbench, sizes, tester, {*tester.array.circuit.cells})
        self._beside, self._draw = self._machine.start(initial, initial), draw

    def apply(self, steps: Iterable[Move]) -> Iterator[tuple[Step, Output]]:
        waiting = []
        for move in steps:
            waiting.append(move)
            _, usual, read = self._machine.simulated(self._beside, move)
            _, self._beside, output = self._drawn(move, usual)
            if (self._beside, output) == (usual, read):
                continue
            found, waiting = list(super().apply(waiting)), []
            if isinstance(move, Step) and output != read:
                found[-1] = move, output
            yield from found
            array, drawn = self._state.array, np.array(self._beside.array.devices)
            devices = np.where(drawn != usual.array.devices, drawn, array.devices)
            array = array._replace(devices=tuple(devices.tolist()))
            self._state = ArrayState(array, self._beside.context)
        yield from super().apply(waiting)

    def _drawn(self, move: Move, usual: ArrayState) -> _Way:
        machine, draw = self._machine, self._draw
        if isinstance(move, Step) and move.operation.rests:  # Too many ways to list.
            lost = [row for row, p in machine.losses(usual, move).items() if draw.random() < p]
            return 1, usual._replace(array=machine.chances.switched(usual.array, lost)), ()
        ways = machine.step(self._beside, move)
        return draw.choices(ways, [way[0] for way in ways])[0]
