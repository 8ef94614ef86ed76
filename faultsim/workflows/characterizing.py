"""`iv --features`: a device's feature dictionary, with faulty states as a circuit bins them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from faultsim.assets import bundled_campaigns
from faultsim.bench.circuit import Circuit
from faultsim.bench.thresholds import States
from faultsim.campaign.campaign import resolve_campaign
from faultsim.devices.iv.analyser import Analyser, Setup
from faultsim.devices.iv.feature_dictionary import (
    CONVENTIONAL,
    Row,
    StateOf,
    distinctive,
    row_of,
)
from faultsim.devices.iv.features import Features
from faultsim.devices.iv.simulation import RESISTORS, Cycle, subject_of
from faultsim.devices.resistance import ResistanceCurve, measure_resistance
from faultsim.errors import InputError
from faultsim.files import is_file
from faultsim.memory.states import CellState
from faultsim.units import format_quantity
from faultsim.workflows.progress import Progress
from faultsim.workflows.sweeping import (
    DefectRequest,
    Injected,
    SweepRequest,
    analysing,
    choose_defect,
    named_device,
)

# The conventional row's resistors, from R_SET / 100 to 100 R_RESET.
_BEYOND = 100
_SIZES_PER_DECADE = 4


@dataclass(frozen=True)
class FeatureDictionary:
    """`rows` goes by kind, then by feature. The row `conventional` has every open and bridge.

    `states` is None if the circuit cannot hold this device, and no entry then has a state.
    """

    device: str
    setup: Setup
    defect_free: Features
    states: States | None
    defects: Mapping[str, Injected]
    resistances: tuple[float, ...]
    rows: Mapping[str, Row]

    def distinctive(self, kind: str) -> dict[str, Sequence[str]]:
        """By feature, the marks that only `kind` has."""
        return distinctive(self.rows, kind)

    def only(self, kinds: Sequence[str]) -> "FeatureDictionary":
        """What is distinctive depends on which defects are told apart."""
        defects = {kind: defect for kind, defect in self.defects.items() if kind in kinds}
        return replace(self, defects=defects, rows={kind: self.rows[kind] for kind in kinds})


def feature_dictionary(
    request: SweepRequest, campaign: str | None, progress: Progress, resistors: bool = True
) -> FeatureDictionary:
    """States are binned as in `campaign`: by default the one in the device's folder, or 1t1r."""
    device = named_device(request.device)
    if CONVENTIONAL in device.spec.defects:
        raise InputError(
            f'the name "{CONVENTIONAL}" stands for the resistors here.',
            "Rename this defect.",
            device.document.where("defects", CONVENTIONAL),
        )
    own = device.document.path.with_name("campaign.yaml")
    circuit = resolve_campaign(
        campaign or (own if is_file(own) else bundled_campaigns()["1t1r"])
    ).circuit
    defects = {kind: choose_defect(device, DefectRequest(kind)) for kind in device.spec.defects}
    with analysing(device, request, progress) as (analyser, good):
        state_of = _suited_binning(analyser, good, circuit, progress)
        assert good.features.r_set and good.features.r_reset
        low = round(_SIZES_PER_DECADE * math.log10(good.features.r_set / _BEYOND))
        high = round(_SIZES_PER_DECADE * math.log10(good.features.r_reset * _BEYOND))
        resistances = tuple(10 ** (k / _SIZES_PER_DECADE) for k in range(low, high + 1))
        groups = {
            CONVENTIONAL: [subject_of(device, kind, r) for kind in RESISTORS for r in resistances],
            **{kind: [subject_of(device, kind, each.size)] for kind, each in defects.items()},
        }
        if not resistors:
            del groups[CONVENTIONAL]
        rows = {}
        progress.begin("devices", sum(map(len, groups.values())))
        for kind, subjects in groups.items():
            rows[kind] = row_of(analyser, good, subjects, request.read_voltage, state_of)
            progress.advance(len(subjects))
    states = circuit.manifest.states if state_of else None
    return FeatureDictionary(
        device.name, analyser.setup, good.features, states, defects, resistances, rows
    )


def _suited_binning(
    analyser: Analyser, good: Cycle, circuit: Circuit, progress: Progress
) -> StateOf | None:
    states = circuit.manifest.states
    if states.levels.count > 2:
        why = f"they need a binary cell, and {circuit.name} has {states.levels.count} levels"
    else:
        state_of = _binning(analyser, states)
        if (seen := (state_of(good, 1), state_of(good, 0))) == (CellState.ONE, CellState.ZERO):
            return state_of
        bounds = ", ".join(map(format_quantity, states.boundaries))
        why = (
            f"by the boundaries of {circuit.name} ({bounds} ohm) the defect-free device is "
            f"{seen[0]} after SET and {seen[1]} after RESET"
        )
    progress.notice(
        f"No faulty states are given: {why}. Name a campaign that suits it with --campaign."
    )
    return None


def _binning(analyser: Analyser, states: States) -> StateOf:
    """As in a fault primitive: by the device's own resistance, never through a resistor."""
    curves: dict[tuple[float, ...], ResistanceCurve] = {}

    def state_of(cycle: Cycle, value: int) -> CellState:
        specimen = cycle.specimens[value]
        if (key := tuple(specimen.parameters.values())) not in curves:
            model = analyser.model_of(specimen)
            curves[key] = measure_resistance(analyser.session, model, states.read_bias)
        (logarithm,) = curves[key].log_resistance(np.array([cycle.halves[value].state]))
        return list(CellState)[np.searchsorted(states.boundaries, math.exp(logarithm))]

    return state_of
