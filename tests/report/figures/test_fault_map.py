import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

import faultsim

INCORRECT_READ, BAND = "#D55E00", "#F1F1F1"


def widest_run(picture, colour):
    """The most pixels of that colour in any one line."""
    return (abs(picture[..., :3] - np.array(to_rgb(colour))).max(axis=2) < 0.004).sum(axis=1).max()


@pytest.fixture
def picture(write, tmp_path):
    def picture(size):
        text = "name: $x_{ <b>\ncircuit: 1t1r\nsequences: [1r1]\n"
        text += f"defects: {{kind: open, sites: [bl], size: {size}}}"
        return imread(faultsim.run(write(text), tmp_path / "run").path / "fault-map.png")

    return picture


def test_a_fault_covers_its_share_of_the_logarithmic_axis(picture):
    drawn = picture("{from: 1, to: 100meg, points: 81}")
    # Reads give 0 from 23 kohm: 3.6 decades of 8.
    assert widest_run(drawn, INCORRECT_READ) / widest_run(drawn, BAND) == pytest.approx(0.45, 0.06)


def test_a_single_harmless_size_draws_a_narrow_empty_band(picture):
    drawn = picture("[1]")
    assert widest_run(drawn, INCORRECT_READ) == 0 and 10 < widest_run(drawn, BAND) < 60


def test_a_coarse_list_is_drawn_at_its_sizes_and_not_between_them(picture):
    drawn = picture("[1, 100k, 10meg]")
    # The axis has 800 pixels for 7 decades, and each of the two bars a fifth of a decade at most.
    assert 20 < widest_run(drawn, INCORRECT_READ) < 46
    assert widest_run(drawn, BAND) < 70
