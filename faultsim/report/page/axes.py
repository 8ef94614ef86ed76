"""Where a value lies along an axis, from 0 to 1, and where its ticks go."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from faultsim.spice.waveforms import Floats


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    is_log: bool = False

    @classmethod
    def around(cls, low: float, high: float, is_log: bool, margin: float) -> "Scale":
        if is_log:
            factor = (high / low) ** margin if high > low else 3
            return cls(low / factor, high * factor, True)
        room = (high - low) * margin or abs(high) / 2 or 1
        return cls(low - room, high + room)

    def at(self, values: ArrayLike) -> Floats:
        warp = np.log if self.is_log else np.asarray
        low, high = warp(np.array([self.low, self.high]))
        return np.asarray((warp(np.asarray(values, float)) - low) / (high - low))

    def ticks(self, most: int) -> list[float]:
        if self.is_log:
            decades = range(math.ceil(math.log10(self.low)), int(math.log10(self.high) // 1) + 1)
            if len(decades) > 1:
                return [10.0**each for each in decades[:: math.ceil(len(decades) / most)]]
        values = MaxNLocator(most, steps=(1, 2, 5, 10)).tick_values(self.low, self.high)
        least = (self.high - self.low) * 1e-9
        return [float(v) if abs(v) > least else 0.0 for v in values if self.low <= v <= self.high]
