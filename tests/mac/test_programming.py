"""Weights that are written through a defect."""

import numpy as np
import pytest

from faultsim.base.errors import InputError
from faultsim.mac.tile import programmed


def held(tile, weights, defect, size):
    """The weights that the devices hold after the writes, without the defect in the read."""
    states = programmed(tile, np.array(weights), [defect], [size])
    positive, negative = np.exp(-tile.array.curve.log_resistance(states))
    top, erased = np.exp(-tile.array.curve.log_resistance(tile.levels.states[0, [-1, 0]]))
    return (positive - negative) / (top - erased) * tile.mac.top


def test_the_levels_of_a_multilevel_cell_are_evenly_spaced(tile_with):
    tile, _ = tile_with(array="2x2", parameters={"levels": 4})
    assert tile.levels.signals / tile.levels.unit * 3 == pytest.approx(range(-3, 4), abs=0.02)


def test_verify_makes_up_for_a_defect_that_spoils_a_write(tile_with):
    def read(**options):
        tile, defect = tile_with(array="2x2", parameters={"levels": 4}, options=options)
        weights, given = np.array([[2, 0], [0, 0]]), ([defect("mismatch:mpos", 0, 0)], (0.1,))
        levels = tile.reader().levels(
            weights, np.array([[1, 0]]), programmed(tile, weights, *given), *given
        )
        return levels[0, 0] / tile.converter.unit * 3

    assert abs(read() - 2) > 0.5
    assert read(programming="verify") == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize(
    ("name", "size", "spoilt"),
    [("open:blp_segment", 1e7, [(1, 2), (1, 3), (1, 4)]), ("bridge:blp-blp_south", 1, None)],
)
def test_the_cells_that_are_not_written_follow_those_that_are(tile_with, name, size, spoilt):
    weights = np.array([[1, 0, -1, 1, 0], [0, 1, 0, -1, 0], [0, 0, 1, 0, 0], [-1, 1, 0, 0, 1]])
    found = []
    for lumping in ("on", "off"):
        tile, defect = tile_with(array="4x5", lumping=lumping)
        found.append(held(tile, weights, defect(name, 1, 2), size))
    wrong = [tuple(each) for each in np.argwhere(abs(found[1] - weights) > 0.5)]
    assert wrong == spoilt if spoilt else {row for row, _ in wrong} == {1, 2}
    assert found[0] == pytest.approx(found[1], abs=0.02)


def test_cells_between_the_driver_and_a_short_are_written_up_to_some_distance(tile_with):
    found = []
    for lumping in ("on", "off"):
        tile, defect = tile_with(array="3x12", lumping=lumping, parameters={"r_segment": 3})
        found.append(held(tile, np.ones((3, 12), int), defect("short:blp-gnd", 1, 7), 50))
    assert found[1][1] == pytest.approx([1] * 5 + [0] * 7, abs=0.02)
    assert found[0] == pytest.approx(found[1], abs=0.01)


def test_a_tile_that_cannot_be_written_is_refused(tile_with):
    with pytest.raises(InputError, match=r"defect-free tile fails: the weights -1, 0 and \+1 read"):
        tile_with(array="2x2", parameters={"v_set": 0.5})
