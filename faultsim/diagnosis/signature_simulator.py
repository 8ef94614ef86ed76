"""One defect's signatures at any size: by cached steps, interpolated, or in batch ngspice."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

from faultsim.arrays.array import Array
from faultsim.base.errors import SolverError
from faultsim.base.units import rounded
from faultsim.diagnosis.signature import Signature, signature_from, signature_of
from faultsim.faults.march import FailingRead, MarchTest, Output, Step, failing
from faultsim.faults.sampling import Move, Sampling
from faultsim.march.defects import DefectSweep
from faultsim.sim.simulator import Simulator
from faultsim.testbench.chance_transitions import ChanceTransitions
from faultsim.testbench.memo import Memo
from faultsim.testbench.memories import ArrayTransitions, SpiceMemory
from faultsim.testbench.passages import ArrayState
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.tester import Calibration, Tester

RAREST = 1e-3  # A rarer error by chance is in no signature, or no read would ever be sure to pass.
# A read is interpolated between two sizes within the first factor, if its levels there are within
# the second.
NEAR = 1.6
SMOOTH = 2

_Both = tuple[ArrayState, ArrayState]


def size_at(defect_sweep: DefectSweep, place: float) -> float:
    """Return a defect's size at a place on its grid, or between two places."""
    sizes, (below, share) = defect_sweep.sweep.sizes, divmod(place, 1)
    if not share:
        return sizes[int(below)]
    low, high = sizes[int(below) : int(below) + 2]
    is_log = defect_sweep.sweep.defect.kind.sizing.scale == "log" and low > 0
    return rounded(low * math.pow(high / low, share) if is_log else low + (high - low) * share, 6)


class SignatureSimulator:
    """Computes the signatures of one defect, sharing the cached steps among tests and sizes.

    A place is a size, counted in steps of the defect's grid. Unless it may `infer`, it takes
    nothing from other sizes.
    """

    def __init__(
        self,
        defect_sweep: DefectSweep,
        array: Array,
        calibration: Calibration,
        simulator: Simulator,
        down: bool,
        infer: bool = True,
    ) -> None:
        sweep, self._defect_sweep, self._down = defect_sweep.sweep, defect_sweep, down
        self._testbench, self._memo = Testbench(array, (sweep.defect,), simulator), Memo()
        self._tester = Tester(array, calibration, sweep.defect.cell, sweep.strike)
        self.has_steps, self.infer = self._testbench.decks.memoryless, infer
        self._machines: dict[float, ArrayTransitions] = {}

    @property
    def places(self) -> list[float]:
        """The places whose steps are cached, in order."""
        return sorted(self._machines)

    def signature(
        self, test: MarchTest, place: float, sampling: Sampling | None = None
    ) -> Signature | None:
        """Return a test's simulated signature at a place; None if ngspice fails."""
        tester = self._tester
        try:
            if self.has_steps:
                if place not in self._machines:
                    self._machines[place] = self._machine(place)
                return signature_of(test, self._machines[place], self._down, sampling or self._few)
            strikes = (False, True)[: 1 + bool(tester.strike)]
            cases = product((0, tester.levels - 1), range(tester.levels), strikes)
            return signature_from([self.log(test, place, *case) for case in cases])
        except SolverError:
            return None

    def between(self, test: MarchTest, place: float) -> Signature | None:
        """Return a signature between two simulated places: interpolated, or else simulated too."""
        low = max((each for each in self._machines if each < place), default=-math.inf)
        high = min((each for each in self._machines if each > place), default=math.inf)
        positions, below = self._defect_sweep.sweep.positions, int(place)
        is_near = high - low <= 1 and positions[below + 1] / positions[below] <= NEAR
        if is_near and self.infer and not self._defect_sweep.by_chance:
            share = (place - low) / (high - low)
            machine = _Interpolated(self._machines[low], self._machines[high], share)
            with suppress(_TooSteep, SolverError):
                return signature_of(test, machine, self._down, self._few)
        return self.signature(test, place)

    def log(
        self, test: MarchTest, place: float, others: int = 0, own: int = 0, strikes: bool = False
    ) -> list[FailingRead]:
        """Return the failing reads that batch ngspice gives, with no cached step."""
        sizes = (size_at(self._defect_sweep, place),)
        memory = SpiceMemory(self._testbench, sizes, self._tester, others, own, lambda _: strikes)
        return list(failing(memory.apply(self._tester.moves(test, self._down))))

    @property
    def _few(self) -> Sampling | None:
        """The sampling that gives a lumped array the solid starts alone, as each costs seconds."""
        array = self._tester.array
        return array.sampling if array.circuit.mesh else None

    def _machine(self, place: float) -> ArrayTransitions:
        sweep = self._defect_sweep
        given = self._testbench, (size_at(sweep, place),), self._tester
        if sweep.by_chance:
            cells = sweep.uncertain_cells(place)
            return ChanceTransitions(*given, cells, self._memo, self.infer, RAREST)
        return ArrayTransitions(*given, self._memo, infer=self.infer)


class _TooSteep(Exception):
    """A read's level changes too much between two sizes to be interpolated."""


class _Interpolated:
    """The array at a `share` of the way from one size to the next.

    It follows a test at both sizes. Where they read differently, it takes a level between theirs.
    """

    def __init__(self, low: ArrayTransitions, high: ArrayTransitions, share: float) -> None:
        self._low, self._high, self._share = low, high, share
        self.sampling, self.levels = low.sampling, low.levels

    def starts(self) -> list[_Both]:
        return list(zip(self._low.starts(), self._high.starts(), strict=True))

    def step(self, state: _Both, step: Move) -> list[tuple[float, _Both, Output]]:
        lower, upper = self._low.step(state[0], step), self._high.step(state[1], step)
        outputs = [output for *_, output in lower]
        if isinstance(step, Step) and outputs != [output for *_, output in upper]:
            outputs = [self._low.output(step, level) for level in self._levels(state, step)]
        ways = zip(lower, upper, outputs, strict=True)
        return [(chance, (low, high), output) for (chance, low, _), (_, high, _), output in ways]

    def _levels(self, state: _Both, read: Step) -> Iterator[float]:
        sensed = self._low.sensed(state[0], read), self._high.sensed(state[1], read)
        for low, high in zip(*sensed, strict=True):
            if not (low and 1 / SMOOTH < high / low < SMOOTH):
                raise _TooSteep
            yield low * math.pow(high / low, self._share)
