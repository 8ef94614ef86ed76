"""The steps that have been simulated for one defect, and the cells that each could leave out."""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from faultsim.arrays.readings import Observation
from faultsim.faults.states import Cell
from faultsim.sim.jobs import Floats

# A result of cached steps this close to a boundary, as a share, may lie on the other side in full.
NEAR_BOUNDARY = 0.005
# Nodes closer than this many volts hold the same charge.
NODE_TOLERANCE = 1e-3
# Under this share of the largest level, a device is a bystander: what it holds can tip only a
# result that is nearly undecided.
FAINT = 0.03
AT_REST = -1
_SIZES = attrgetter("sizes")


# Where a cell lies, against the defect and against the cells that are operated on.
Role = tuple[int, ...]


class Peers(NamedTuple):
    """The cells of one role, and for each the rows of its ports and of its devices."""

    cells: frozenset[Cell]
    ports: np.ndarray
    devices: np.ndarray


@dataclass
class Excerpt:
    """The roles of the cells that were idle whenever one kind of access had the whole array.

    `bounds` has the least and greatest voltage of such cells' ports at the cycle's sample times,
    and None for a role that was busy. `start` has every vector at time zero. It `is_checked` once
    the array without the idle cells has given the same as the whole.
    """

    start: Floats
    bounds: dict[Role, tuple[Floats, Floats] | None] = field(default_factory=dict)
    mean_voltages: dict[Role, Floats] = field(default_factory=dict)
    is_checked: bool = False

    def learn(self, ports: Mapping[Role, Floats | None], agreed: bool | None) -> None:
        """Take in the idle cells' ports in a whole array, and whether the excerpt `agreed`."""
        idle = {role for role, known in self.bounds.items() if known}
        for role, seen in ports.items():
            if seen is None or not (known := self.bounds.get(role, (seen[0], seen[0]))):
                self.bounds[role] = None
            else:
                every = np.concatenate((seen, known))
                self.bounds[role] = every.min(axis=0), every.max(axis=0)
        is_same = idle == {role for role, known in self.bounds.items() if known}
        self.is_checked = is_same and bool(agreed)
        if is_same and agreed is False:
            # Idle cells still load their lines, which tells behind an open or before a latch.
            self.bounds = dict.fromkeys(self.bounds)

    def covers(self, ports: Iterable[tuple[Role, Floats]], slack: float) -> bool:
        """Return whether the idle cells' ports kept to voltages at which they were idle."""
        return self.is_checked and not any(
            ((seen < known[0] - slack) | (seen > known[1] + slack)).any()
            for role, seen in ports
            if (known := self.bounds[role])
        )


Sizes = tuple[float, ...]
# What one device holds: its state variable, or all of them if it has several.
Held = float | tuple[float, ...]


class State(NamedTuple):
    """The array between cycles: the devices' state variables, and the memo's number for its nodes.

    The variables are laid out as `Array.state_rows` says. At rest, the nodes are those of
    the operating point.
    """

    devices: tuple[float, ...]
    nodes: int = AT_REST


def by_device(values: tuple[float, ...], count: int) -> Sequence[Held]:
    """Return what each of `count` devices holds, from the state variables of all."""
    return values if len(values) == count else [values[row::count] for row in range(count)]


@dataclass(frozen=True, slots=True, eq=False)
class Effect:
    """One simulated cycle.

    `changes` are the variables that moved, with their new values. `volts` is across each device at
    the start, after each flat top and at the end. `peaks` has the largest of those, or 0 for an
    idle device. `drift` is how far a resistance still moved in the second half of the pulse, in
    natural logarithms. `creep` is what `changes` leave out of the moves of half-selected devices,
    and is kept in a lumped array alone.
    """

    sizes: Sizes
    before: State
    changes: tuple[tuple[int, float], ...]
    nodes: int
    seen: Observation
    volts: list[list[float]]
    peaks: tuple[float, ...]
    drift: float
    seconds: float
    is_whole: bool  # Whether every cell was simulated.
    creep: tuple[tuple[int, float], ...] = ()

    def after(self, state: State) -> State:
        """Return the state that this cycle leaves the array in, from `state`."""
        devices = list(state.devices)
        for row, value in self.changes:
            devices[row] = value
        return State(tuple(devices), self.nodes)

    @property
    def moved(self) -> set[int]:
        """The devices of which some variable moved."""
        return {row % len(self.peaks) for row, _ in self.changes}

    def ends_like(self, other: "Effect") -> bool:
        """Return whether two cycles moved the same devices alike, and left the same charge."""
        return self.nodes == other.nodes and self.changes == other.changes


_ByStates = dict[tuple[float, ...], list[Effect]]


@dataclass
class Memo:
    """The cycles that have been simulated for one defect, and what they showed of its devices.

    `effects` is by stimulus and nodes, then by the devices that took part, then by their states.
    `still` has the least and the greatest voltage under which a device was seen to keep a state,
    and `mobile` each state that one was seen to leave, with whether the voltage was positive.
    `moving` has for each stimulus the devices that it has moved, with the states that they left.
    `resistances` has the logarithms for devices that have parameters of their own, and
    `log_ohms` for the others if they have several variables. A temperature or an age moves with no
    voltage, so `kept` has the longest cycle over which a bystander was seen to keep such a state,
    by its row if it has parameters of its own.
    """

    states: dict[int, list[float]] = field(default_factory=dict)  # By the variable's number.
    nodes: list[Floats] = field(default_factory=list)
    effects: dict[object, dict[tuple[int, ...], _ByStates]] = field(default_factory=dict)
    still: dict[Held, tuple[float, float]] = field(default_factory=dict)
    mobile: set[tuple[Held, bool]] = field(default_factory=set)
    moving: dict[object, set[tuple[int, Held]]] = field(default_factory=dict)
    resistances: dict[object, float] = field(default_factory=dict)
    log_ohms: dict[Held, float] = field(default_factory=dict)
    kept: dict[tuple[int | None, Held], float] = field(default_factory=dict)
    excerpts: dict[object, Excerpt] = field(default_factory=dict)
    alike: dict[tuple[Effect, Effect, bool], bool] = field(default_factory=dict)
    _numbers: dict[bytes, int] = field(default_factory=dict)

    def keep(self, stimulus: object, nodes: int, active: tuple[int, ...], effect: Effect) -> None:
        """Store an effect under its stimulus, its nodes and the states of its `active` devices."""
        by_states = self.effects.setdefault((stimulus, nodes), {}).setdefault(active, {})
        states = tuple([effect.before.devices[row] for row in active])
        held = by_device(effect.before.devices, len(effect.peaks))
        moved = ((row, held[row]) for row in effect.moved)
        self.moving.setdefault(stimulus, set()).update(moved)
        insort(by_states.setdefault(states, []), effect, key=_SIZES)

    def around(
        self, stimulus: object, state: State, sizes: Sizes, fits: Callable[[Effect], bool]
    ) -> tuple[Effect | None, Effect | None]:
        """Return the nearest effects that fit, below `sizes` and above. One at `sizes` is both."""
        lists, devices = [], state.devices
        for active, by_states in self.effects.get((stimulus, state.nodes), {}).items():
            if known := by_states.get(tuple([devices[row] for row in active])):
                lists.append((known, bisect_left(known, sizes, key=_SIZES)))
        here = (e for known, at in lists for e in _leading(known[at:], sizes) if fits(e))
        if found := min(here, key=lambda each: each.before != state, default=None):
            return found, found
        below = filter(None, (next(filter(fits, known[:at][::-1]), None) for known, at in lists))
        above = filter(None, (next(filter(fits, known[at:]), None) for known, at in lists))
        return max(below, key=_SIZES, default=None), min(above, key=_SIZES, default=None)

    def forget(self, sizes: Sizes | None) -> None:
        """Drop the effects of these sizes, or of all."""
        for by_active in self.effects.values():
            for known in (each for by_states in by_active.values() for each in by_states.values()):
                known[:] = [effect for effect in known if sizes not in (None, effect.sizes)]

    def state_near(self, value: float, tolerance: float, variable: int = 0) -> float:
        """Return a variable's nearest known value within `tolerance`, or else learn this one."""
        at = bisect_left(known := self.states.setdefault(variable, []), value)
        near = known[max(at - 1, 0) : at + 1]
        nearest = min(near, key=lambda each: abs(each - value), default=math.inf)
        if abs(nearest - value) <= tolerance:
            return nearest
        known.insert(at, value)
        return value

    def number_of(self, nodes: Floats) -> int:
        """Return the number under which these node voltages are known, or else a new one."""
        rounded = np.rint(nodes / NODE_TOLERANCE).astype(np.int64).tobytes()
        if (number := self._numbers.setdefault(rounded, len(self.nodes))) == len(self.nodes):
            self.nodes.append(nodes.copy())
        return number


def _leading(effects: list[Effect], sizes: Sizes) -> Iterable[Effect]:
    for effect in effects:
        if effect.sizes != sizes:
            return
        yield effect
