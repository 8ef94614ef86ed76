"""Signatures between two sizes of the grid, against the whole test in batch ngspice."""

import pytest

from faultsim.base.progress import Progress
from faultsim.campaign.campaign import resolve_campaign
from faultsim.campaign.plan import plan_sweeps
from faultsim.diagnosis.signature import allows
from faultsim.diagnosis.signature_simulator import SignatureSimulator
from faultsim.march.defects import DefectSweep
from faultsim.march.fault_simulator import FaultSimulator
from faultsim.march.library import find_test

TEST = find_test("MATS+")


@pytest.mark.parametrize(
    ("defect", "sizes", "is_smooth"),
    [
        # The read of a 0 falls through its margin.
        ("bridge, sites: bl-int", "18k, 25k", True),
        # A RESET runs away, or does not.
        ("open, sites: bl", "1.5k, 2.2k", False),
    ],
)
def test_a_smooth_edge_is_interpolated_and_a_steep_one_simulated(
    write, simulator, defect, sizes, is_smooth
):
    text = f"circuit: 1t1r\narray: 2x1\ndefects: {{kind: {defect}, size: [{sizes}]}}"
    campaign = resolve_campaign(write(text))
    opened = FaultSimulator(campaign, simulator, 1, Progress())
    array, calibration = opened.arrays["nominal"], opened.calibrations["nominal"]
    sweep = DefectSweep(plan_sweeps(campaign)[0], ())
    own = SignatureSimulator(sweep, array, calibration, simulator, down=False)
    assert own.signature(TEST, 0) != own.signature(TEST, 1)
    before = simulator.simulations
    found = {place: own.between(TEST, place) for place in (0.5, 0.25, 0.75, 0.125, 0.875)}
    assert (simulator.simulations == before) == is_smooth
    for place, signature in found.items():
        log = own.log(TEST, place, 1, 1)
        assert allows(signature, log) and bool(signature) == bool(log)
