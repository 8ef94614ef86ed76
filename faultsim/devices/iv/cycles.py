"""A swept voltage cut into sweeps of one polarity, and those paired into cycles."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from faultsim.spice.waveforms import Floats

Polarity = Literal["positive", "negative"]

# A voltage under this share of the largest is zero: a measured one is never exactly so.
_ZERO = 0.002
# A sweep that stays under both this voltage and this share of the largest only reads.
_READ_VOLTS, _READ_SHARE = 0.3, 0.2


@dataclass(frozen=True, eq=False)
class Curve:
    """Volts and amperes, in time order."""

    voltage: Floats
    current: Floats

    def __len__(self) -> int:
        return len(self.voltage)

    def __getitem__(self, points: slice) -> "Curve":
        return Curve(self.voltage[points], self.current[points])


@dataclass(frozen=True, eq=False)
class Sweep:
    """From zero out to one polarity's extreme, and back unless it is one-way."""

    curve: Curve
    start: int
    """Where it starts in the curve that it was cut from."""

    @property
    def turn(self) -> int:
        """The last point at the extreme voltage."""
        return len(self.curve) - 1 - int(np.argmax(np.abs(self.curve.voltage[::-1])))

    @property
    def extreme(self) -> float:
        return float(self.curve.voltage[self.turn])

    @property
    def polarity(self) -> Polarity:
        return "positive" if self.extreme > 0 else "negative"

    @property
    def out(self) -> Curve:
        return self.curve[: self.turn + 1]

    @property
    def back(self) -> Curve:
        return self.curve[self.turn :]

    @property
    def returns(self) -> bool:
        """Whether the way back was measured; a leap to zero is none."""
        share = self.back.voltage / self.extreme
        return bool(np.any((share > _ZERO) & (share <= 0.5)))


def joined(curves: Sequence[Curve]) -> Curve:
    return Curve(
        np.concatenate([curve.voltage for curve in curves]),
        np.concatenate([curve.current for curve in curves]),
    )


def split_sweeps(curve: Curve) -> list[Sweep]:
    """Without reads, lone pulses, and a way back that has no way out: none shows a switch."""
    largest = float(np.max(np.abs(curve.voltage), initial=0))
    if not largest:
        return []
    cuts = [0, *_cuts(curve.voltage, largest * _ZERO), len(curve)]
    return [
        sweep
        for sweep in (Sweep(curve[start:stop], start) for start, stop in pairwise(cuts))
        if abs(sweep.extreme) > min(_READ_VOLTS, _READ_SHARE * largest)
        and len(np.unique(sweep.out.voltage)) >= 3
        and np.min(sweep.out.voltage / sweep.extreme) <= 0.5
    ]


def _cuts(voltage: Floats, zero: float) -> list[int]:
    """Where the voltage changes sign, or climbs again from under half of its extreme."""
    cuts: list[int] = []
    values: list[float] = voltage.tolist()
    sign, peak, low, valley = 0.0, 0.0, 0.0, 0
    for index, value in enumerate(values):
        size = abs(value)
        if size > zero and value * sign <= 0:
            if sign:
                cuts.append(index - (abs(values[index - 1]) <= zero))
            sign, peak, low = value, size, size
        elif low <= peak / 2 and size > low + max(peak / 4, zero):
            before = abs(values[valley - 1])
            # A lone lowest point ends the way back, unless the voltage leapt to it.
            ends = low > zero and low + zero < before < low + peak / 2
            cuts.append(valley + ends)
            peak = low = size
        elif size >= peak:
            peak = low = size
        elif size <= max(low, zero):
            low, valley = size, index
    return cuts
