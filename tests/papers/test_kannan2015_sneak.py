from faultsim.memory.march.addressing import Shape
from faultsim.papers.claims import Workspace
from faultsim.papers.kannan2015 import diagnosis as kannan2015_diagnosis
from faultsim.papers.kannan2015 import sneak as kannan2015_sneak
from faultsim.workflows.crossbar import remembering
from faultsim.workflows.progress import Progress


def test_the_claims_are_computed_on_the_array_that_is_given(tmp_path, monkeypatch):
    monkeypatch.setattr(remembering, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(kannan2015_sneak, "SIZES", (-0.1,))
    # The command's own test has the cost of a monitored write, which is slow to simulate.
    monkeypatch.setattr(kannan2015_diagnosis, "_repair", lambda stand: ())
    found = kannan2015_sneak.claims(Workspace(tmp_path, 1, Progress()), Shape(4, 3), trials=5)
    claims = {claim.claim: claim for claim in found}
    assert claims["Eq. 3 takes"].verdict == claims["Eq. 4 writes"].verdict == "matches"
    reads = float(claims["Eq. 4 reads, at 4x3"].measured.removesuffix("mn"))
    assert abs(float(claims["Eq. 4 saves"].measured[:-1]) - 100 * (7 - reads) / 18) < 0.1
    assert claims["Sneak paths save on the test for SW3-1 alone"].verdict == "differs"
    assert claims["Eq. 4 detects 1 fault around one cell"].measured == "100.00% of 108"
