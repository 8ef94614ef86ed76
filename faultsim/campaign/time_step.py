"""A run's check of its own time step: a size keeps a finer one if a result there depends on it."""

from collections.abc import Sequence

from faultsim.campaign.verdicts import SizeVerdicts
from faultsim.faults.sequences import SensitizingSequence
from faultsim.testbench.memo import Sizes
from faultsim.testbench.points import Point, SequenceTester
from faultsim.testbench.testbench import Testbench

FINER = 10
MAX_FINER = FINER**2
# A result is safe from the time step if a finer one moves it by under this share of its distance
# from the nearest boundary.
SAFE = 0.5


def settle_time_step(
    testbench: Testbench, sizes: Sequence[float], found: Sequence[SizeVerdicts]
) -> int:
    """Shorten the time step at each size where an edge depends on it, and find the edge again.

    Return how many points were checked. Of the points at one size that end in the same operation
    and have the same faults, one stands for all.
    """
    finer, checked = testbench.array.finer, set[object]()
    while True:
        stale = set[int]()
        for each in found:
            for at in list(each.edges()):
                (index, sequence), factor = at, finer.get((sizes[at[0]],), 1)
                usual = each.points.get(at)
                if not (usual and usual.observation) or index in stale or factor >= MAX_FINER:
                    continue
                if (key := (index, factor, _kind(sequence, usual))) in checked:
                    continue
                fine = each.transient(at, FINER)
                if not fine.observation:
                    each.note(at, fine)
                    continue
                checked.add(key)
                if _needs_finer_step(testbench, (sizes[index],), usual, fine):
                    stale.add(index)
        if not stale:
            return len(checked)
        for index in stale:
            _shorten_step(testbench, (sizes[index],))
        for each in found:
            if any(index in stale for index, _ in each.edges()):
                each.simulate(stale)


def settled_transient(tester: SequenceTester, sizes: Sizes, sequence: SensitizingSequence) -> Point:
    """Simulate one point in full, and shorten its size's time step while the result depends on it.

    If the solver fails at a finer step, the point is that failure.
    """
    testbench, point = tester.testbench, tester.transient(sizes, sequence)
    while point.observation and testbench.array.finer.get(sizes, 1) < MAX_FINER:
        fine = tester.transient(sizes, sequence, finer=FINER)
        if not fine.observation:
            return fine
        if not _needs_finer_step(testbench, sizes, point, fine):
            break
        _shorten_step(testbench, sizes)
        point = fine
    return point


def _needs_finer_step(testbench: Testbench, sizes: Sizes, usual: Point, fine: Point) -> bool:
    """Return whether a finer step changed the verdict, or moved an unrefined result unsafely."""
    one, two, array = usual.observation, fine.observation, testbench.array
    if fine.verdict != usual.verdict:
        return True
    if sizes in array.finer or not (one and two):
        return False
    moved = abs(one.log_resistances - two.log_resistances) / (two.resistance_clearances + 1e-12)
    sensed = abs((one.current or 0) - (two.current or 0)) / array.scale.current_unit
    return max(float(moved.max()), sensed / (two.current_clearance + 1e-12)) > SAFE


def _shorten_step(testbench: Testbench, sizes: Sizes) -> None:
    testbench.array.finer[sizes] = testbench.array.finer.get(sizes, 1) * FINER
    testbench.forget(sizes)


def _kind(sequence: SensitizingSequence, point: Point) -> object:
    names = frozenset((each.name, each.victim is None) for each in point.verdict)
    return sequence.prefix(-1).final, sequence.operations[-1:], sequence.second, names
