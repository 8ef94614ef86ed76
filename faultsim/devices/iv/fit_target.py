"""What a fit aims at: the measured sweep, its median features and its median curve."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from faultsim.devices.iv.analyser import Setup
from faultsim.devices.iv.cycles import Curve, Polarity, Sweep, split_sweeps
from faultsim.devices.iv.switching import levels
from faultsim.devices.sweep_settings import MAX_STEPS, MIN_STEPS
from faultsim.spice.waveforms import Floats
from faultsim.units import rounded

_POINTS = 30  # On each branch of the median curve.


@dataclass(frozen=True)
class Target:
    """`branches` has |V| and ln |I / V| for SET out, SET back, RESET out and RESET back."""

    setup: Setup
    features: Mapping[str, float]
    read_voltage: float
    branches: Sequence[tuple[Floats, Floats]]

    def deviations(self, on: Curve, off: Curve) -> Floats:
        """ln(simulated / measured current) all along a simulated SET and RESET."""
        pairs = zip((*_ways(on), *_ways(off)), self.branches, strict=True)
        return np.concatenate([_conductances(way, volts) - logs for way, (volts, logs) in pairs])

    def resistance_after(self, half: Curve) -> float:
        """As R_SET or R_RESET, but there even when a simulated half does not switch."""
        return float(np.exp(-_conductances(_ways(half)[1], np.array([self.read_voltage]))[0]))


def target_of(
    cycles: Sequence[Curve],
    features: Mapping[str, float],
    polarity: Polarity,
    read_voltage: float,
    rate: float,
    compliance: float | None,
) -> Target:
    sweeps = [sweep for cycle in cycles for sweep in split_sweeps(cycle)]
    sets, resets = ([s for s in sweeps if (s.polarity == polarity) is on] for on in (True, False))
    stops = [_rounded(statistics.median(s.extreme for s in group)) for group in (sets, resets)]
    steps = np.concatenate([np.diff(levels(sweep.out)[0]) for sweep in sweeps])
    low, high = sorted(map(abs, stops))
    step = _rounded(max(min(float(np.median(steps)), low / MIN_STEPS), high / (MAX_STEPS - 2)))
    # A circuit SETs with te positive, so a device that SETs the other way is turned over.
    setup = Setup(
        *(stops[0], stops[1], step, rate),
        compliance=compliance and _rounded(compliance),
        driven="te" if polarity == "positive" else "be",
    )
    branches = [
        _median_branch(ways, abs(stop), step)
        for group, stop in zip((sets, resets), stops, strict=True)
        for ways in ([s.out for s in group], [s.back for s in group if s.returns])
    ]
    return Target(setup, features, read_voltage, branches)


def _rounded(value: float) -> float:
    return rounded(value, 4)


def _ways(half: Curve) -> tuple[Curve, Curve]:
    sweep = Sweep(half, 0)
    return sweep.out, sweep.back


def _conductances(way: Curve, volts: Floats, outside: float | None = None) -> Floats:
    known, amperes = levels(way)
    return np.interp(volts, known, np.log(amperes / known), outside, outside)


def _median_branch(ways: Sequence[Curve], stop: float, step: float) -> tuple[Floats, Floats]:
    volts = np.linspace(max(step, stop / _POINTS), stop, _POINTS)
    table = np.array([_conductances(way, volts, np.nan) for way in ways]).reshape(-1, _POINTS)
    # `levels` gives a current that was saved as zero as 1e-30 A.
    table[table < np.log(1e-20)] = np.nan
    measured = ~np.isnan(table).all(axis=0)
    return volts[measured], np.nanmedian(table[:, measured], axis=0) if len(table) else volts[:0]
