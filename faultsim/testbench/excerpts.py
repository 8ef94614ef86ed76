"""Simulating one cycle without the cells that are idle in it, where that gives the same result."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from faultsim.arrays.readings import Observation
from faultsim.base.errors import SolverError
from faultsim.faults.states import Cell
from faultsim.sim.jobs import Floats, Waveforms
from faultsim.testbench.decks import Decks
from faultsim.testbench.memo import (
    FAINT,
    NEAR_BOUNDARY,
    NODE_TOLERANCE,
    Excerpt,
    Peers,
    Role,
    Sizes,
)
from faultsim.testbench.stimulus import Access
from faultsim.testbench.testbench import Testbench

# A device with no voltage across it carries no current whatever it holds.
IDLE_VOLTS = 2e-4
SAME_VOLTS = 2e-3
# Leaving out fewer cells than this share gains less than another deck costs.
WORTHWHILE = 0.5


class SimulatedStep(NamedTuple):
    """A cycle's result. `volts` is across each device at the start, each flat top and the end."""

    waveforms: Waveforms
    seen: Observation
    volts: Floats
    is_whole: bool


def simulate_cycle(
    testbench: Testbench,
    sizes: Sizes,
    start: Floats,
    access: Access,
    excerpts: dict[object, Excerpt] | None = None,
    finer: float = 1,
    log_ohms: Sequence[float] = (),
) -> SimulatedStep:
    """Simulate one cycle from the devices' states at rest, or from every node's voltage.

    With `excerpts`, which has what is known of each kind of access, it leaves out the idle cells.
    Devices that may change at rest then need their `log_ohms`: NaN for one that must stay in.
    """
    decks, circuit = testbench.decks, testbench.array.circuit
    at_rest, least = len(start) == testbench.width, WORTHWHILE * len(circuit.cells)

    def simulate_whole() -> tuple[SimulatedStep, Floats]:
        if at_rest:
            waveforms = testbench.transient(sizes, start, (access,), finer)
        else:
            waveforms = testbench.resume(sizes, start, access, finer)
        return _measured(testbench, waveforms, access, is_whole=True)

    if excerpts is None or len(decks.removable) < least:
        return simulate_whole()[0]
    if (addressed := (access.cell, *access.also)) not in testbench.roles:
        testbench.roles[addressed] = _roles(testbench, addressed)
    roles, part, agreed = testbench.roles[addressed], None, None
    if known := excerpts.get(kind := (_kind(decks, access), at_rest)):
        quiet = {role: each for role, each in roles.items() if known.bounds.get(role)}
        idle = frozenset[Cell]().union(*(each.cells for each in quiet.values()))
        rows = [row for cell in idle for row in circuit.rows_of(cell)]
        if len(idle) < least or (log_ohms and np.isnan(log_ohms)[rows].any()):
            return simulate_whole()[0]
        try:
            inside = decks.with_probes(known.start, log_ohms)
            if found := testbench.without(idle, sizes, start, access, inside):
                waveforms, lines = found
                part, samples = _measured(testbench, waveforms, access, is_whole=False)
        except SolverError:
            agreed = False
        if part:
            part.volts[rows] = 0
            for role, each in quiet.items():
                part.seen.mean_voltages[each.devices] = known.mean_voltages[role]
            # A line that has left with its cells does as it always has, unless it starts charged.
            is_settled = (abs(samples[lines, 0] - known.start[lines]) <= NODE_TOLERANCE).all()
            samples[lines] = math.nan
            ports = ((role, samples[each.ports]) for role, each in quiet.items())
            if is_settled and known.covers(ports, FAINT * circuit.manifest.swing):
                return part
    whole, samples = simulate_whole()
    idle = _idle_cells(testbench, whole, samples) - {access.cell, *access.also}
    seen = {role: samples[e.ports] if e.cells <= idle else None for role, e in roles.items()}
    agreed = _agree(testbench, part, whole) if part else agreed
    known = excerpts.setdefault(kind, Excerpt(samples[:, 0]))
    known.learn(seen, agreed)
    for role, each in roles.items():
        known.mean_voltages.setdefault(role, whole.seen.mean_voltages[each.devices[0]])
    return whole


def _measured(
    testbench: Testbench, waveforms: Waveforms, access: Access, is_whole: bool
) -> tuple[SimulatedStep, Floats]:
    """Return a cycle's result, and every vector at its start, each flat top and its end."""
    (cycle,) = testbench.stimulus((access,)).cycles
    samples = np.array([*map(waveforms.at, (0, *cycle.settled, cycle.stop))]).T
    volts, seen = testbench.decks.device_voltages(samples), testbench.observe(waveforms, cycle)
    return SimulatedStep(waveforms, seen, volts, is_whole), samples


def _side(decks: Decks, cell: Cell) -> tuple[int, ...]:
    """Return whether a cell lies before, on or after each row and column that has a defect."""
    pairs = (pair for host in decks.hosts for pair in zip(cell, host, strict=True))
    return tuple((own > theirs) - (own < theirs) for own, theirs in pairs)


def _kind(decks: Decks, access: Access) -> object:
    """Return what is equal for accesses that differ only in a cell on one side of the defect."""
    return _side(decks, access.cell) if access.operation else None, access.pulses


def _roles(testbench: Testbench, addressed: tuple[Cell, ...]) -> dict[Role, Peers]:
    """Group the removable cells by their side of the defect, and the lines shared with a cell."""
    decks, found = testbench.decks, defaultdict(list)
    for cell, each in decks.removable.items():
        shared = (a == b for other in addressed for a, b in zip(cell, other, strict=True))
        found[*_side(decks, cell), *shared, len(each.ports)].append(cell)
    return {
        role: Peers(
            frozenset(cells),
            np.array([decks.removable[cell].ports for cell in cells], int),
            np.array([testbench.array.circuit.rows_of(cell) for cell in cells]),
        )
        for role, cells in found.items()
    }


def _idle_cells(testbench: Testbench, whole: SimulatedStep, samples: Floats) -> frozenset[Cell]:
    """Return the cells with no voltage across a device, whose nodes end where they began."""
    changed = (
        abs(samples[:, -1] - samples[:, 0])[: len(testbench.tolerances)] > testbench.tolerances
    )
    changed[: testbench.devices] |= abs(whole.volts).max(axis=1) > IDLE_VOLTS
    busy = {*np.flatnonzero(changed).tolist()}
    return frozenset(
        c for c, each in testbench.decks.removable.items() if busy.isdisjoint(each.inner)
    )


def _agree(testbench: Testbench, part: SimulatedStep, whole: SimulatedStep) -> bool:
    """Return whether a cycle came out the same with and without its idle cells."""
    one, two, ended = part.seen, whole.seen, testbench.decks.ended
    ends = (ended(part.waveforms.values) - ended(whole.waveforms.values))[testbench.width :]
    return bool(
        one.reading == two.reading
        and math.isclose(one.current or 0, two.current or 0, rel_tol=NEAR_BOUNDARY / 2)
        and abs(one.log_resistances - two.log_resistances).max() <= NEAR_BOUNDARY / 2
        and abs(one.mean_voltages - two.mean_voltages).max() <= SAME_VOLTS
        and abs(part.volts - whole.volts).max() <= SAME_VOLTS
        and abs(ends).max(initial=0) <= NODE_TOLERANCE
    )
