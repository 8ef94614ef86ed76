import math
from statistics import NormalDist

import pytest

from faultsim.analysis.mlut.halving import Gauge
from faultsim.memory.march.addressing import Shape
from faultsim.papers.hongal import counts as hongal_counts
from faultsim.papers.hongal import limits as hongal_limits
from faultsim.papers.reproducing import reproduce
from faultsim.workflows.progress import Progress


def test_the_counts_and_the_limits_are_set_beside_the_paper_s(tmp_path, monkeypatch):
    monkeypatch.setattr(hongal_counts, "TRIALS", 30)
    monkeypatch.setattr(hongal_limits, "SHAPES", hongal_limits.SHAPES[3:6])
    found = reproduce("hongal", tmp_path, 1, Progress())["hongal"]

    def claims(start):
        return [claim for claim in found if claim.claim.startswith(start)]

    assert claims("With one fault of each type")[0].verdict == "matches"
    assert claims("Algorithm 1")[0].measured == "SA1"
    means = claims("Mean measurements at")
    exact = [float(claim.measured.split()[0]) for claim in means]
    assert exact == pytest.approx([5.1, 16.1, 27.3, 3.6, 9.0, 14.7], abs=0.1)
    assert [claim.verdict == "differs" for claim in means] == [0, 0, 1, 0, 0, 0]
    assert claims("With 200 Ω")[0].measured == "8x4, and 8x8"
    assert claims("8x4 tables")[0].measured.startswith("100% at 0%")
    assert len(list(tmp_path.glob("hongal-*.png"))) == 5


def test_the_spread_of_a_sum_follows_the_square_root_law():
    wanted = NormalDist().inv_cdf(0.995) * 0.03 * 0.9 * math.sqrt(64)
    found = hongal_limits.spread(Gauge((0.1, 0.9), {}, 0.1), Shape(8, 8), 0.03)
    assert found == pytest.approx(wanted, rel=0.15)
