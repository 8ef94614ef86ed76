from faultsim.papers.kannan2015 import sneak as kannan2015_sneak
from faultsim.papers.reproducing import reproduce
from faultsim.workflows.progress import Progress


def test_each_fault_s_onset_is_set_beside_the_paper_s_tenth(monkeypatch):
    # These take a minute at 16x16, and have a test of their own.
    monkeypatch.setattr(kannan2015_sneak, "claims", lambda workspace: [])
    found = reproduce("kannan2015", None, 2, Progress())["kannan2015"]
    onsets = {tuple(claim.claim.split()[:: len(claim.claim.split()) - 1]): claim for claim in found}
    # The outermost levels reach 20^(0.375 / 3) = 1.454 times beyond r_on and r_off.
    assert onsets["Deep-0", "length"].measured == onsets["Deep-3", "area"].measured == "+46%"
    assert onsets["Deep-3", "length"].measured == onsets["Deep-0", "area"].measured == "-32%"
    assert onsets["Deep-0", "length"].verdict == "differs"
    assert onsets["SW0-2", "length"].verdict == onsets["FW0-1", "length"].verdict != "differs"
    missed = next(claim for claim in found if "that it misses" in claim.claim)
    assert missed.measured == "SW1-2, Deep-0, Deep-3"
