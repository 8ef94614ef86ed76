"""Kannan 2015, eq. 1 and eq. 2: the current of one device, and of a 2x2 crossbar."""

import math
from functools import partial

import numpy as np

from faultsim.assets import bundled
from faultsim.bench.bench import Bench
from faultsim.bench.check import build_rig
from faultsim.bench.stimulus import Access
from faultsim.devices.device import load_device
from faultsim.devices.model import build_model
from faultsim.devices.resistance import measure_resistance
from faultsim.memory.march.addressing import Shape
from faultsim.memory.sequences import Operation
from faultsim.memory.states import Cell
from faultsim.papers.claims import Claim, Verdict, unpublished
from faultsim.papers.workspace import Workspace
from faultsim.report.figures.curves import Curve, Panel, draw_panels
from faultsim.spice.session import Session
from faultsim.spice.waveforms import Floats
from faultsim.units import format_quantity
from faultsim.workflows.crossbar.stand import Design, Stand

VOLTS, ARRAYS, SEED = 0.2, 12, 1
TOLERANCE = 1e-3  # The solver's own.

_IDEAL = Design(
    "crossbar",
    Shape(2, 2),
    parameters={"r_segment": 0, "r_driver": 0},
    options={"bias": "floating"},
)


def claims(workspace: Workspace) -> list[Claim]:
    stand, states = workspace.stand(_IDEAL), np.linspace(0, 1, 11)
    (simulated, r_on, decay), (sensed, formula) = _team(stand.session, states), _crossbar(stand)
    printed, mended = VOLTS * r_on * decay, VOLTS / r_on * decay
    found = [
        _equal(
            f"Eq. 1 as printed gives the current of a TEAM device, here at {VOLTS} V",
            f"v R_on e^(-...): {_ends(printed)}",
            simulated,
            printed,
            "R_on is on the wrong side. Our model has the equations of Kvatinsky et al. (2013).",
        ),
        unpublished(
            _equal(
                "Eq. 1 with R_on as the divisor gives it",
                f"v / (R_on e^(...)): {_ends(mended)}",
                simulated,
                mended,
                "Our model has another law.",
            )
        ),
        _equal(
            f"Eq. 2 gives the current of a 2x2 crossbar, in {ARRAYS} random ones with ideal wires",
            f"V / (M12 || (M11 + M21 + M22)): {_ends(formula)}",
            sensed,
            formula,
            "The netlist has another path.",
        ),
    ]
    order = np.argsort(formula)
    panels = [
        _panel("Eq. 1, mended", "state, from R_on to R_off", states, mended, simulated),
        _panel("Eq. 2", "random array", np.arange(1.0, ARRAYS + 1), formula[order], sensed[order]),
    ]
    caption = "Each formula beside ngspice. Eq. 1 as printed is far off the scale."
    return workspace.shown(found, "kannan2015-equations", caption, partial(draw_panels, panels))


def _team(session: Session, states: Floats) -> tuple[Floats, float, Floats]:
    """The simulated currents, R_on, and the exponential factor of eq. 1."""
    device = load_device(bundled("device")["team"])
    curve = measure_resistance(session, build_model(device, session.ngspice, None), VOLTS)
    r_on, r_off = (device.spec.parameters[name] for name in ("r_on", "r_off"))
    decay = np.exp(-math.log(r_off / r_on) * states)
    return VOLTS / np.exp(curve.log_resistance(states)), r_on, decay


def _crossbar(stand: Stand) -> tuple[Floats, Floats]:
    """What a read of M12 senses, and what eq. 2 makes of the four resistances."""
    rig = build_rig(stand.circuit(stand.shape), stand.model, stand.session)
    bench, cell = Bench(rig, (), stand.session), Cell(0, 1)
    read = (Access(cell, Operation("r", 0)),)
    strobe = bench.stimulus(read).cycles[0].strobe
    arrays = np.random.default_rng(SEED).random((ARRAYS, 4))
    sensed = [bench.decks.sensed(bench.whole((), each, read).at(strobe), cell) for each in arrays]
    m11, m12, m21, m22 = np.exp(rig.curve.log_resistance(arrays)).T
    return np.array(sensed), stand.manifest.parameters["v_read"] * (1 / m12 + 1 / (m11 + m21 + m22))


def _equal(claim: str, paper: str, simulated: Floats, formula: Floats, why: str) -> Claim:
    if (error := float(abs(formula / simulated - 1).max())) <= TOLERANCE:
        return Claim(claim, paper, f"{_ends(simulated)}, within {TOLERANCE:.1%}", Verdict.MATCHES)
    ours = f"{_ends(simulated)}; the formula's relative error is {error:.2g}"
    return Claim(claim, paper, ours, Verdict.DIFFERS, why)


def _ends(amperes: Floats) -> str:
    return " to ".join(format_quantity(float(end), "A") for end in (amperes.min(), amperes.max()))


def _panel(title: str, x_label: str, x: Floats, formula: Floats, simulated: Floats) -> Panel:
    curves = [
        Curve("formula", x.tolist(), (1e6 * formula).tolist(), 0, "-"),
        Curve("ngspice", x.tolist(), (1e6 * simulated).tolist(), 1, "o"),
    ]
    return Panel(title, x_label, "current (µA)", curves, {})
