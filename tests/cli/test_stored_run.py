"""stored/format-1 was written by version 0.1.0. Never write it again: a new format gets its own."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from faultsim import open_run

STORED = Path(__file__).parent / "stored" / "format-1"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def test_its_status_and_dictionary_are_whole(faultsim, stored):
    status = faultsim("status", stored, "--json").json
    assert (status["complete"], status["points_done"], status["rows"]) == (True, 15, 4)
    written = pd.read_csv(stored / "dictionary.csv", dtype={"sequence": str})
    opened = open_run(stored).dictionary()
    pd.testing.assert_frame_equal(opened[written.columns], written.astype(opened.dtypes))


def test_its_points_are_explained_and_verified(faultsim, stored):
    point = "--defect", "open:bl", "--size", "1M", "--sequence", "1r1"
    found = faultsim("explain", stored, *point, "--json").json
    assert (found["fp"], found["dictionary"]) == ("<1r1/1/0>", ["<1r1/1/0> IRF1"])
    verified = faultsim("verify", stored, "-j", 1, "--json")
    assert (verified.status, verified.json["checked"]) == (0, 15)


def test_its_inputs_give_the_same_dictionary_today(faultsim, stored):
    assert faultsim("run", stored / "inputs", "-o", "again", "-j", 1).status == 0
    done = faultsim("diff", stored, "again", "--json")
    assert (done.status, done.json["compared"], done.json["not_compared"]) == (0, 4, [])
