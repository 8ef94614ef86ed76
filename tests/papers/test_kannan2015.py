import pytest


def test_each_fault_s_onset_is_set_beside_the_paper_s_tenth(reproduced, only):
    only("kannan2015", "Length, area and doping")
    found = reproduced("kannan2015", jobs=2).values()
    onsets = {tuple(claim.claim.split()[:: len(claim.claim.split()) - 1]): claim for claim in found}
    # The outermost levels reach 20^(0.375 / 3) = 1.454 times beyond r_on and r_off.
    assert onsets["Deep-0", "length"].measured == onsets["Deep-3", "area"].measured == "+46%"
    assert onsets["Deep-3", "length"].measured == onsets["Deep-0", "area"].measured == "-32%"
    assert onsets["Deep-0", "length"].verdict == "differs"
    assert onsets["SW0-2", "length"].verdict == onsets["FW0-1", "length"].verdict != "differs"


def test_the_equations_and_eq_3_are_checked_as_printed(reproduced, only):
    only("kannan2015", "Eq. 1 and eq. 2", "Its March tests", "A Gray code")
    claims = reproduced("kannan2015")

    def ours(part):
        (measured,) = (claim.measured for name, claim in claims.items() if part in name)
        return measured

    # R_on is 5k, and the printed current is too large by its square.
    assert ours("Eq. 1 as printed").endswith("2.5e+07")
    assert ours("that it misses") == "SW1-2, Deep-0, Deep-3"
    assert ours("never applies") == "1w2, 0w0w1, 3w3w2"
    assert (ours("every second address"), ours("colours")) == (str(16 * 15), str(2 * 16 * 15))
    assert ours("in one pass") == f"{1 - 4095 / 8178:.2%}"
    assert 0 < float(ours("the whole of eq. 3")[:-1]) < float(ours("in one pass")[:-1])


@pytest.mark.slow
def test_the_sneak_paths_at_16x16_are_as_documented(reproduced, only):
    only("kannan2015", "Regions and test time", "Detection by sneak paths", "Diagnosis", "Repair")
    assert reproduced("kannan2015")["Eq. 4 writes"].measured == "11mn"
