"""The open at which an AND of two ones begins to fail, from the defect-free circuit alone."""

import math
import re
from typing import NamedTuple

import numpy as np

from faultsim.bench.bench import Bench
from faultsim.bench.check import calibrate
from faultsim.bench.circuit import Circuit
from faultsim.campaign.campaign import ResolvedCampaign
from faultsim.spice.session import Session
from faultsim.spice.toolchain import find_ngspice
from faultsim.units import parse_quantity
from faultsim.workflows.preparation import prepare_rig
from faultsim.workflows.progress import Progress


class Onset(NamedTuple):
    """The paper's R_AND - R1/2, and what a real circuit adds to it, in ohms."""

    plain: float
    reference: float  # The switch under R_AND.
    array: float  # The access transistors, multiplexer, driver and wires; negative.
    margin: float  # From the latch's balance until it resolves the wrong way in time.
    read: float  # R_read - R1, where a read of a 1 begins to fail.

    @property
    def corrected(self) -> float:
        return self.plain + self.reference + self.array + self.margin


def predict(campaign: ResolvedCampaign, progress: Progress) -> Onset:
    with Session(find_ngspice()) as session:
        rig = prepare_rig(campaign, session, progress)
        written = calibrate(Bench(rig, (), session), campaign.cells[0])
    pair = math.exp(rig.curve.log_resistance(np.array([written[1]]))[0]) / 2
    point, given = rig.usual["and", ("1", "1")], rig.circuit.manifest.parameters
    gain, threshold = _square_law(rig.circuit, "xamplifier.mn_and")
    switch = 1 / (gain * (given["vdd"] - threshold))
    # The cross-coupled pair grows an imbalance dI / gm as exp(t gm / C), up to the margin.
    gm = math.sqrt(2 * _square_law(rig.circuit, "xamplifier.mp1")[0] * point.amperes)
    imbalance = gm * given["v_margin"] * math.exp(-given["sense_width"] * gm / given["c_latch"])
    return Onset(
        plain=given["r_and"] - pair,
        reference=switch,
        array=pair - point.volts / point.amperes,
        margin=(given["r_and"] + switch) * imbalance / point.amperes,
        read=given["r_read"] - 2 * pair,
    )


def _square_law(circuit: Circuit, path: str) -> tuple[float, float]:
    """A level-1 transistor's kp W / L, and its threshold."""
    element = circuit.hierarchy.instances[path].element
    model = next(t for t, _ in circuit.top.definitions if t.split()[1:2] == [element.model])
    values = dict(re.findall(r"(\w+)=(\S+)", f"{model} {element.rest}"))
    kp, width, length, threshold = (parse_quantity(values[key]) for key in ("kp", "w", "l", "vto"))
    return kp * width / length, threshold
