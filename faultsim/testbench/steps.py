"""The cached step function: what one access does to a defective array from one state."""

import math
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from faultsim.arrays.readings import Observation, Reading
from faultsim.sim.jobs import Floats
from faultsim.testbench.excerpts import IDLE_VOLTS, SAME_VOLTS, SimulatedStep, simulate_cycle
from faultsim.testbench.memo import (
    AT_REST,
    FAINT,
    NEAR_BOUNDARY,
    Effect,
    Held,
    Memo,
    Sizes,
    State,
    by_device,
)
from faultsim.testbench.stimulus import Access, Cycle, SwitchingCycle
from faultsim.testbench.testbench import Testbench

# A write has time to spare if no resistance moves by more than this in the second half of its
# pulse, in natural logarithms. The state that it leaves is exact only under the second figure.
SETTLED = 0.05
STOPPED = 1e-4
# A switch that is cut short this near a boundary may end beyond it among other data.
LOADED_CLEARANCE = 0.1
SAME_HINT = 0.1
WIDEST_SPAN = 10**4.1
# At a size that needs a still finer time step, a cycle is tried with this factor first. That will
# do if it moves no device, and ends this far from every boundary.
ROUGH_FINER = 10
ROUGH_CLEARANCE = 0.05


class StepReuse:
    """Decides when a simulated step also holds for other data, or for other sizes.

    It judges by what the testbench's devices were seen to bear. docs/method.md states the rules.
    """

    def __init__(self, testbench: Testbench, memo: Memo) -> None:
        self._array, self._memo, self._defective = (
            testbench.array,
            memo,
            testbench.dut.defective,
        )
        self.keeps_state = cache(testbench.array.keeps_state)
        self._own = {*testbench.dut.devices}
        self._is_resistor = [each.is_resistor for each in testbench.dut.defects] == [True]
        self._faint, curve = FAINT * testbench.array.circuit.manifest.swing, testbench.array.curve
        self._on_curve = cache(lambda state: float(curve.log_resistance(np.array([state]))[0]))

    def log_ohms(self, held: Held) -> float:
        """Return ln R of a nominal device, or NaN if that state has yet to be simulated."""
        if isinstance(held, tuple):
            return self._memo.log_ohms.get(held, math.nan)
        return self._on_curve(held)

    def rests(self, row: int, held: Held, seconds: float) -> bool:
        """Return whether a bystander is known to keep a state for this long."""
        return self._memo.kept.get((row if row in self._own else None, held), 0) >= seconds

    def learn(self, effect: Effect, first: Floats, active: Container[int]) -> None:
        """Note what a cycle shows of devices that may change at rest. `first` is ln R before it."""
        memo, count = self._memo, len(effect.peaks)
        afters = by_device(effect.after(effect.before).devices, count)
        for row, held in enumerate(by_device(effect.before.devices, count)):
            if row not in self._own:
                memo.log_ohms.setdefault(held, float(first[row]))
                memo.log_ohms.setdefault(afters[row], float(effect.seen.log_resistances[row]))
            # What a defective device keeps depends on the size.
            if row not in active and row not in self._defective:
                key = row if row in self._own else None, held
                memo.kept[key] = max(effect.seconds, memo.kept.get(key, 0))

    def holds_for(
        self,
        effect: Effect,
        devices: tuple[float, ...],
        drift: float,
        moving: Container[tuple[int, Held]],
    ) -> bool:
        """Return whether an effect holds though some devices start in other states.

        It does if those are too faint to matter. Changing a resistance that has V across it moves
        no other voltage by more than V times the factor by which it grows, and no current by more
        than V over its lesser value. That says nothing of a pulse's edges, so a device is never
        taken to keep a state that this stimulus was seen `moving` it from. Even an idle
        device loads its lines in those edges, which can tip a switch that is cut short.
        """
        if effect.drift > STOPPED:
            rooms = (effect.seen.resistance_clearances[row] for row in effect.moved)
            if drift < 0 or min(rooms) < LOADED_CLEARANCE:
                return False
        amperes, count, keeps = 0.0, len(effect.peaks), self.keeps_state(effect.seconds)
        olds, news = by_device(effect.before.devices, count), by_device(devices, count)
        for row, (peak, old, new) in enumerate(zip(effect.peaks, olds, news, strict=True)):
            if old == new:
                continue
            if (row, new) in moving or not (keeps or self.rests(row, new, effect.seconds)):
                return False
            if peak:
                if effect.drift > drift or row in self._defective:
                    return False
                was, now = self.log_ohms(old), self.log_ohms(new)
                if math.isnan(was + now):
                    return False
                volts = peak * math.exp(max(now - was, 0))
                least, most = self._memo.still.get(new, (0, 0))
                if abs(volts) > self._faint or not 2 * least <= volts <= 2 * most:
                    return False
                amperes += abs(peak) * math.exp(-min(was, now))
        if not amperes:
            return True
        seen, array = effect.seen, self._array
        room = (seen.resistance_clearances[row] - effect.drift for row in effect.moved)
        if min(room, default=1) < NEAR_BOUNDARY:
            return False
        # A latch's output does not tell how nearly it fell the other way.
        return seen.current is None or (
            not array.circuit.manifest.sense.node
            and amperes < (seen.current_clearance - NEAR_BOUNDARY) * array.scale.current_unit
        )

    def are_alike(self, low: Effect, high: Effect, exact: bool) -> bool:
        """Return whether a step must end between two sizes as it does at both.

        It does if no voltage tells them apart. Over a few decades of a resistor, it also does if
        each difference, added once more, would change nothing.
        """
        if (alike := self._memo.alike.get(key := (low, high, exact))) is None:
            alike = self._memo.alike[key] = self._compare(*key)
        return alike

    def _compare(self, low: Effect, high: Effect, exact: bool) -> bool:
        one, two = low.seen, high.seen
        if not (
            low.ends_like(high)
            and (one.reading.output, *one.reading[3:]) == (two.reading.output, *two.reading[3:])
            and all(abs(a - b) < SAME_HINT for a, b in zip(one.hints, two.hints, strict=True))
        ):
            return False
        is_near = self._is_resistor and high.sizes[0] <= low.sizes[0] * WIDEST_SPAN
        if one.current is not None and two.current is not None:
            room = abs(one.current) * NEAR_BOUNDARY / 2
            if is_near and not exact:
                clearance = min(one.current_clearance, two.current_clearance) - NEAR_BOUNDARY
                room = max(room, clearance * self._array.scale.current_unit)
            if abs(one.current - two.current) > room:
                return False
        moved, held = low.moved, by_device(low.before.devices, len(low.peaks))
        for row, (ours, theirs) in enumerate(zip(low.volts, high.volts, strict=True)):
            for a, b in zip(ours, theirs, strict=True):
                if abs(a - b) <= SAME_VOLTS or max(abs(a), abs(b)) <= self._faint:
                    continue
                if not is_near or row in self._defective:
                    return False
                if row in moved:
                    if max(low.drift, high.drift) > STOPPED:
                        return False
                elif not self._keeps(held[row], a, b):
                    return False
        return True

    def _keeps(self, state: Held, one: float, two: float) -> bool:
        """Return whether a device keeps its state even beyond two voltages that it has borne."""
        least, most = self._memo.still.get(state, (0, 0))
        lowest, highest, apart = min(one, two), max(one, two), abs(one - two)
        falls = lowest < -self._faint and (state, False) in self._memo.mobile
        rises = highest > self._faint and (state, True) in self._memo.mobile
        return not (falls and lowest - apart < least) and not (rises and highest + apart > most)


class Steps:
    """The cached step function, which simulates an access only if no known result holds for it.

    A device's new state counts as a known one within `merge` times how far it has just moved, so
    small moves still add up. Without `infer`, a step is reused only across idle devices.
    One in which a device creeps further than `max_creep`, as a share of a variable's span, holds
    for its own sizes alone.
    """

    def __init__(
        self,
        testbench: Testbench,
        memo: Memo | None = None,
        infer: bool = True,
        merge: float = 0.0,
        max_creep: float = math.inf,
    ) -> None:
        self.testbench, self.memo, self._infer, self._merge = (
            testbench,
            memo or testbench.memo,
            infer,
            merge,
        )
        array, dut = testbench.array, testbench.dut
        # Each state variable's tolerance, and its number in its device.
        numbers = (row // testbench.devices for row in range(testbench.width))
        self._variables = [(array.variables[at].tolerance, at) for at in numbers]
        self._faint = FAINT * array.circuit.manifest.swing
        self._defective = dut.defective
        self._reuse = StepReuse(testbench, self.memo)
        self._max_creep = testbench.per_row(max_creep * each.span for each in array.variables)
        self.simulations = 0
        self._held: dict[tuple[tuple[float, ...], int], Observation] = {}

    def at_rest(self, devices: Sequence[float] | Floats) -> State:
        """Return the array's state at its operating point, with the devices in these states."""
        values = zip(
            self.testbench.completed(np.array(devices)).tolist(), self._variables, strict=True
        )
        return State(tuple([self.memo.state_near(value, *which) for value, which in values]))

    def effect(
        self, state: State, access: Access, sizes: Sizes, goes_on: bool = True, exact: bool = False
    ) -> Effect:
        """Return what an access does to the array in `state`. Raises SolverError.

        Say whether a further step `goes_on` from this one, and whether the sensed level must be
        `exact` since it is compared with other references than the circuit's.
        """
        infer, devices, stimulus = self._infer, state.devices, self._stimulus(access)
        moving = self.memo.moving.get(stimulus, ())
        drift = -1 if exact or not infer else STOPPED if goes_on else SETTLED

        def fits(effect: Effect) -> bool:
            return effect.before.devices == devices or self._reuse.holds_for(
                effect, devices, drift, moving
            )

        low, high = self.memo.around(stimulus, state, sizes, fits)
        if low and low is high:
            return low
        if low and high and infer and self._holds_between(low, sizes, high, exact):
            return low
        return self._simulate(state, access, sizes, exact)

    def _holds_between(self, low: Effect, sizes: Sizes, high: Effect, exact: bool) -> bool:
        creeps = any(abs(move) > self._max_creep[at] for at, move in (*low.creep, *high.creep))
        is_delicate = creeps or sizes in self.testbench.array.finer
        return not is_delicate and self._reuse.are_alike(low, high, exact)

    def spans(self, low: Effect, high: Effect) -> bool:
        """Return whether every size between those of two effects would be taken from them."""
        is_plain = self._infer and not self._defective
        return is_plain and (low is high or self._reuse.are_alike(low, high, False))

    def observed(
        self, state: State, access: Access, sizes: Sizes, goes_on: bool
    ) -> tuple[Effect, Observation]:
        """Return an access's effect, with what the array then holds and what its read sensed."""
        effect = self.effect(state, access, sizes, goes_on)
        if access.operation and effect.sizes == sizes and effect.before.devices == state.devices:
            return effect, effect.seen
        after = by_device(effect.after(state).devices, self.testbench.devices)
        logs = list(map(self._reuse.log_ohms, after))
        for row, key in self._own(after, access, sizes):
            logs[row] = self.memo.resistances.get(key, math.nan)
        if math.isnan(sum(logs)):
            effect = self._simulate(state, access, sizes)
            return effect, effect.seen
        array, seen = self.testbench.array, effect.seen
        place = tuple(logs), array.circuit.index_of(access.cell)
        if (held := self._held.get(place)) is None:
            held = array.scale.observe(np.array(logs), place[1], None, seen.mean_voltages)
            self._held[place] = held
        _, output, _, weak_read, symptoms = seen.reading
        return effect, Observation(
            Reading(held.reading.states, output, held.reading.weak_state, weak_read, symptoms),
            held.log_resistances,
            held.resistance_clearances,
            seen.current,
            seen.current_clearance,
            seen.mean_voltages,
            seen.hints,
        )

    def _stimulus(self, access: Access) -> object:
        """Return what decides a cycle. Without address lines, all cells rest alike."""
        if access.operation is None and not self.testbench.array.circuit.address_bits:
            return None
        return access.cell, access.pulses

    def _own(
        self, devices: Sequence[Held], access: Access, sizes: Sizes
    ) -> Iterable[tuple[int, object]]:
        """Yield each device with parameters of its own, and all that decides its resistance."""
        if own := self.testbench.dut.devices:
            switching = SwitchingCycle(*access.switching[:2])
            switched = self.testbench.array.circuit.rows_of(access.switching.of or access.cell)
            for row in own:
                size = sizes if row in self._defective else ()
                yield (
                    row,
                    (row, devices[row], size, switching if row in switched else SwitchingCycle()),
                )

    def _simulate(self, state: State, access: Access, sizes: Sizes, exact: bool = False) -> Effect:
        testbench, memo, count = self.testbench, self.memo, self.testbench.devices
        self.simulations += 1
        start, ends = np.array(state.devices), slice(testbench.width, len(testbench.decks.nodes))
        if state.nodes != AT_REST:
            start = np.concatenate((start, memo.nodes[state.nodes]))
        (cycle,), held = testbench.stimulus((access,)).cycles, by_device(state.devices, count)
        waveforms, seen, voltages, is_whole = self._cheapest(start, held, cycle, sizes, exact)
        last = testbench.decks.ended(waveforms.values)
        changes, drift, volts = [], 0.0, voltages.tolist()
        moves = zip(state.devices, last[: testbench.width].tolist(), self._variables, strict=True)
        for row, (old, new, (tolerance, variable)) in enumerate(moves):
            if (move := abs(new - old)) > tolerance:
                near = memo.state_near(new, max(tolerance, self._merge * move), variable)
                changes.append((row, near))
        if changes:
            halfway = (testbench.array.circuit.manifest.timing.lead + cycle.settled[-1]) / 2
            then = testbench.decks.log_resistances(waveforms.at(halfway))
            drift = float(abs(seen.log_resistances - then).max())
        peaks, active = [], {row % count for row, _ in changes}
        # Where states act without a wire, no device is a bystander, and the voltage that one has
        # borne among some neighbours may switch it among others.
        is_coupled = bool(testbench.array.couplings)
        for row, tops in enumerate(volts):
            least, most = min(tops), max(tops)
            peak = most if most > -least else least
            peaks.append(peak if abs(peak) > IDLE_VOLTS else 0.0)
            if row in active:
                memo.mobile.add((held[row], peak > 0))
            elif peaks[-1] and row not in self._defective and not is_coupled:
                known = memo.still.get(held[row], (0, 0))
                memo.still[held[row]] = min(least, known[0]), max(most, known[1])
            if abs(peak) > self._faint or is_coupled:
                active.add(row)
        left, seconds = memo.number_of(last[ends]), cycle.stop
        effect = Effect(
            sizes, state, tuple(changes), left, seen, volts, tuple(peaks), drift, seconds, is_whole
        )
        kept = effect.after(state).devices
        keyed = [row for row in range(testbench.width) if row % count in active]
        if testbench.array.circuit.mesh:
            own = testbench.array.state_rows(access.cell)
            creep = ((at, last[at] - kept[at]) for at in keyed if at not in own)
            effect = replace(effect, creep=tuple(creep))
        if not self._reuse.keeps_state(seconds):
            first = testbench.decks.log_resistances(waveforms.values[:, 0])
            self._reuse.learn(effect, first, active)
        # A cycle that comes back to the operating point's nodes goes on as one from rest does.
        for nodes in {state.nodes, memo.number_of(waveforms.values[ends, 0])}:
            memo.keep(self._stimulus(access), nodes, tuple(keyed), effect)
        for row, key in self._own(by_device(kept, count), access, sizes):
            memo.resistances[key] = float(seen.log_resistances[row])
        return effect

    def _cheapest(
        self, start: Floats, held: Sequence[Held], timing: Cycle, sizes: Sizes, exact: bool
    ) -> SimulatedStep:
        """Simulate one cycle without its idle cells, or with a rougher step, where that holds."""
        testbench, reuse = self.testbench, self._reuse
        cycle = partial(simulate_cycle, testbench, sizes, start, timing.access)
        finer = testbench.array.finer.get(sizes, 1)
        if exact or not self._infer:
            return cycle()
        if finer == 1:
            log_ohms = [
                reuse.log_ohms(each) if reuse.rests(row, each, timing.stop) else math.nan
                for row, each in enumerate(() if reuse.keeps_state(timing.stop) else held)
            ]
            return cycle(self.memo.excerpts, log_ohms=log_ohms)
        if finer > ROUGH_FINER:
            rough = cycle(finer=ROUGH_FINER / finer)
            moves = zip(start, rough.waveforms.values[:, -1], self._variables, strict=False)
            is_still = all(abs(new - old) <= tolerance for old, new, (tolerance, _) in moves)
            if is_still and rough.seen.clearance > ROUGH_CLEARANCE:
                return rough._replace(is_whole=False)
        return cycle()
