"""Signatures, fail logs, algorithms and measured sweeps, with logs from plain ngspice."""

import csv
import random
import shutil
from functools import cache
from itertools import product

import pytest
from ruamel.yaml import YAML

from faultsim import InputError, MismatchError, diagnose, diagnose_sweeps, open_run
from faultsim.base.assets import bundled
from faultsim.base.progress import Progress
from faultsim.campaign.executor import Pool
from faultsim.cli.commands import invoke
from faultsim.diagnosis import separation
from faultsim.diagnosis.confirmation import CandidateSimulator
from faultsim.iv import comparison
from faultsim.iv.feature_dictionary import feature_dictionary
from faultsim.iv.sweep import SweepRequest
from faultsim.march.library import find_test

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COMMON = "circuit: 1t1r\naggressors: none\nbackground: solid-0\n"
CAMPAIGN = f"""{COMMON}\
array: 3x2
cells: [[1, 1]]
sequences: [0r0, 1r1]
defects:
  - {{kind: open, sites: [bl, wl], size: [100, 10k, 1M, 100M]}}
  - {{kind: short, sites: bl-gnd, size: [1k, 1M]}}
"""
# Two bridges that MATS+ cannot tell apart.
ALIKE = f"{COMMON}array: 2x1\ndefects: {{kind: bridge, sites: [bl-int, sl-int], size: [50, 200]}}"
CORNER = f"""{COMMON}\
sequences: [0r0]
defects:
  - {{kind: bridge, sites: sl-int, size: [100]}}
  - {{kind: open, sites: bl_segment, size: [3M]}}
"""
LONG_LINES = f"""{COMMON}\
parameters: {{r_segment: 0.1, c_segment: 0.02f}}
sequences: [0r0]
defects: {{kind: short, sites: bl-gnd, size: [3k]}}
"""
HEADER = "element,operation,row,column\n"


def run_of(once, name, campaign):
    def build(folder):
        (folder / "campaign.yaml").write_text(campaign)
        assert invoke(["run", str(folder), "-o", str(folder / "run")]) == 0

    return once(name, build) / "run"


@pytest.fixture(scope="module")
def run(once):
    return open_run(run_of(once, "diagnosed", CAMPAIGN))


@pytest.fixture
def alike(once, tmp_path):
    """A run that has no signatures yet."""
    return open_run(shutil.copytree(run_of(once, "alike", ALIKE), tmp_path / "alike"))


@pytest.fixture
def executors(monkeypatch):
    """Every set of workers that is opened. On a cluster, each would submit jobs."""
    opened, start = [], Pool.__init__
    monkeypatch.setattr(Pool, "__init__", lambda own, *a: opened.append(own) or start(own, *a))
    return opened


@pytest.fixture
def log_of(faultsim, write):
    """log_of(defect, size) gives the fail log of MATS+ on an array with that defect."""

    def log_of(defect, size, campaign=CAMPAIGN, cell="1,1", test="MATS+", log="log.csv"):
        point = ("--defect", defect, "--size", size, "--cell", cell, "--log", log, "--json")
        done = faultsim("march", "simulate", test, write(campaign), *point)
        assert done.json["detected"] or test != "MATS+"
        return log

    return log_of


def test_the_dictionary_groups_what_fails_alike(run, tmp_path):
    found = run.signatures(find_test("MATS+"), output=tmp_path / "s.csv")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    alike = {row["defect"] for row in rows if row["signature"] == "M3.1 r1 (1,1)=0"}
    assert alike == {"open:bl", "open:wl"}
    assert "M2.1 r0 (0,1)=1 (1,1)=1 (2,1)=1" in {row["signature"] for row in rows}
    assert len(found.groups) == len({row["group"] for row in rows})
    assert 1 < found.resolution.defects_per_group < 2
    table = found.to_frame()
    assert (list(table), list(table.defect)) == (list(rows[0]), [row["defect"] for row in rows])


def test_defects_at_sizes_off_the_grid_are_among_the_candidates(run, log_of):
    draw = random.Random(1)
    for defect, low, high in (("open:bl", 4.7, 7), ("open:wl", 7.8, 8), ("short:bl-gnd", 3, 4)):
        size = 10 ** draw.uniform(low, high)
        table = run.diagnose(log_of(defect, size), test="MATS+", next=False).to_frame()
        (ours,) = table[table.defect == defect].itertuples()
        assert (ours.row, ours.column) == (1, 1)
        assert ours.size_from <= size <= ours.size_to
        assert (ours.fit, ours.simulated) == (1, True)
        assert table.probability.sum() + ours.unknown_probability == pytest.approx(1)


def test_a_column_is_found_in_a_larger_array(run, log_of):
    log = log_of("short:bl-gnd", "3k", CAMPAIGN.replace("3x2", "5x3"), "3,2")
    best, *_ = run.diagnose(log, test="MATS+", next=False).to_dict()["candidates"]
    assert (best["defect"], best["rows"], best["column"]) == ("short:bl-gnd", [0, 4], 2)
    assert (best["fit"], best["simulated"]) == (1, True)


def test_a_defect_in_a_corner_is_not_taken_for_one_that_fails_so_in_the_middle(once, log_of):
    """In the middle, the shorted transistor spares the cells above it."""
    run = open_run(run_of(once, "corner", CORNER))
    log = log_of("bridge:sl-int", 100, CORNER, "0,0", "March C-")
    table = run.diagnose(log, test="March C-", next=False).to_frame().set_index("defect")
    assert table.loc["bridge:sl-int", ["row", "column", "fit", "simulated"]].tolist() == [
        0,
        0,
        1,
        1,
    ]
    assert table.probability.max() < 0.9


def test_a_range_with_one_signature_in_the_middle_has_two_in_the_last_row(once, log_of):
    """A mild short there lets the first read of its column pass, and a hard one does not."""
    text = f"{COMMON}sequences: [0r0]\ndefects: {{kind: short, sites: int-gnd, size: %s}}"
    run = open_run(run_of(once, "last-row", text % "[1, 10, 100, 1k, 11k]"))
    for size, rows in ((1, {0, 1, 2}), (11e3, {2})):
        log = log_of("short:int-gnd", size, text % "[1]", "2,1", "March C-")
        found = run.diagnose(log, test="March C-", next=False).to_dict()
        (ours,) = (each for each in found["candidates"] if each["fit"] == 1)
        assert ours["rows"][1] == 2 and ours["rows"][0] in rows
        assert ours["size_from"] <= size <= ours["size_to"]


@pytest.mark.parametrize(
    ("cell", "sizes"), [((3, 1), [1, 3, 9, 27]), ((5, 1), [1, 3, 9, 27]), ((3, 1), [3, 9])]
)
def test_a_long_column_is_screened_with_more_rows_than_the_run_has(
    once, log_of, monkeypatch, cell, sizes
):
    """The cell before the defect fails unlike those further up, which 3x3 cannot show."""
    text = f"{COMMON}sequences: [0r0]\ndefects: {{kind: bridge, sites: wl-int, size: {sizes}}}"
    run = open_run(run_of(once, f"long-column-{len(sizes)}", text))
    log = log_of("bridge:wl-int", 9, text + "\narray: 6x3", "{},{}".format(*cell), "March C-")
    first = run.diagnose(log, test="March C-", next=False, simulate=False).to_frame()
    assert not (first.fit == 1).any()
    (ours,) = run.diagnose(log, test="March C-").to_frame().itertuples()
    assert (ours.row, ours.column, ours.fit, ours.simulated) == (*cell, 1, True)
    monkeypatch.setattr(CandidateSimulator, "__call__", lambda *_: None)
    (ours,) = run.diagnose(log, test="March C-", next=False).to_frame().itertuples()
    assert (ours.row, ours.column, ours.fit, ours.simulated) == (*cell, 1, False)


def test_a_bridge_is_as_likely_under_the_name_that_its_other_cell_gives_it(once, log_of):
    sites = "[int-wl_south, wl-int_north]"
    campaign = f"{COMMON}array: 3x1\ndefects: {{kind: bridge, sites: {sites}, size: [1k]}}"
    run = open_run(run_of(once, "mirrored", campaign))
    found = run.diagnose(log_of("bridge:int-wl_south", "1k", campaign, "0,0"), test="MATS+")
    table = found.to_frame().set_index("defect")
    south, north = table.loc["bridge:int-wl_south"], table.loc["bridge:wl-int_north"]
    assert (south.row, north.row) == (0, 1)
    assert south.probability == pytest.approx(north.probability, rel=0.05)
    assert [each.why for each in found.next_test.ambiguous] == [separation.SAME_CIRCUIT]


def test_a_die_of_a_million_cells_is_simulated_lumped(once, write):
    run = open_run(run_of(once, "long-lines", LONG_LINES))
    rows = "".join(f"M2,1,{row},700\n" for row in range(1024))
    found = run.diagnose(
        write(HEADER + rows, "log.csv"), test="MATS+", array="1024x1024", next=False
    )
    best, *_ = found.to_dict()["candidates"]
    assert (best["defect"], best["rows"], best["column"]) == ("short:bl-gnd", [0, 1023], 700)
    assert (best["fit"], best["simulated"]) == (1, True)


def test_a_die_whose_good_array_would_fail_is_diagnosed_without_simulation(run, write):
    log = write(f"{HEADER}M3,1,500,1", "log.csv")
    with pytest.warns(UserWarning, match="No candidate is simulated in the 1024x3 array: the def"):
        found = run.diagnose(log, test="MATS+", array="1024x3")
    assert "open:bl" in {*found.to_frame().defect}
    assert not found.to_frame().simulated.any()


@pytest.mark.parametrize(("defect", "size"), [("short:wl-gnd", 1), ("short:bl-vdd", "10k")])
def test_a_defect_that_is_left_out_comes_back_unknown(run, log_of, defect, size):
    found = run.diagnose(log_of(defect, size), test="MATS+")
    (finding,) = found.to_dict()["findings"]
    assert finding["unknown_probability"] > 0.9
    assert (finding["fit"] or 0) < 1
    assert (found.unknown, found.to_frame().defect[0]) == (1, "unknown")


def test_the_next_test_tells_the_candidates_apart_in_ngspice(faultsim, alike, log_of, executors):
    log = log_of("bridge:sl-int", 100, ALIKE, "1,0")
    executors.clear()
    further = alike.diagnose(log, test="MATS+").to_dict()["next_test"]
    assert len(executors) == 1
    simulate = ("march", "simulate", further["test"], "campaign.yaml", "--json", "--defect")
    logs = [
        [faultsim(*simulate, name, "--size", size).json["failures"] for size in sizes]
        for name, sizes in further["tried"].items()
    ]
    assert 0 < further["split"] <= sum(one != other for one, other in product(*logs))


def test_the_logs_of_several_tests_are_taken_together_until_one_defect_is_left(alike, log_of):
    logs, tests = [log_of("bridge:sl-int", 100, ALIKE, "1,0")], ["MATS+"]
    while (found := alike.diagnose(logs, test=tests)).next_test and found.next_test.test:
        tests.append(str(found.next_test.test))
        logs.append(log_of("bridge:sl-int", 100, ALIKE, "1,0", tests[-1], f"{len(tests)}.csv"))
    table = found.to_frame()
    assert 1 < len(tests) < 5
    assert list(table[table.fit == 1].defect) == ["bridge:sl-int"]


def test_a_further_log_counts_for_a_large_die_s_candidates_that_are_not_simulated(
    once, log_of, monkeypatch
):
    """The first two candidates fail alike under every probe, and the truth is the third."""
    text = f"""{COMMON}sequences: [0r0]\ndefects:
      - {{kind: bridge, sites: bl-sl, size: [100], weight: 2}}
      - {{kind: short, sites: bl-gnd, size: [100], weight: 2}}
      - {{kind: bridge, sites: sl-int, size: [100], weight: 1}}
    """
    run, die = open_run(run_of(once, "large-die", text)), text.replace("seq", "array: 6x3\nseq")
    monkeypatch.setattr(CandidateSimulator, "__call__", lambda *_: None)
    monkeypatch.setattr(separation, "AT_ONCE", 2)
    logs, tests = [log_of("bridge:sl-int", 100, die, "3,1", "March C-")], ["March C-"]
    found = run.diagnose(logs, test=tests)
    before = found.to_frame().iloc[2]
    tests.append(str(found.next_test.test))
    logs.append(log_of("bridge:sl-int", 100, die, "3,1", tests[-1], "second.csv"))
    table = run.diagnose(logs, test=tests, next=False).to_frame().set_index("defect")
    after = table.loc[before.defect]
    assert (before.defect, after.fit, after.simulated) == ("bridge:sl-int", 1, False)
    assert after.probability > before.probability and after.row == 3 != before.row


def test_what_no_probe_tells_apart_is_listed_with_the_reason(once, log_of):
    campaign = f"{COMMON}array: 2x1\ndefects: {{kind: open, sites: [bl, int], size: [1M, 10M]}}"
    run = open_run(run_of(once, "series", campaign))
    further = run.diagnose(log_of("open:bl", "3M", campaign, "1,0"), test="MATS+").next_test
    assert further.test is None
    assert further.ambiguous == [(["open:bl", "open:int"], separation.SAME_READS)]


def test_logs_must_be_of_the_same_dies_and_each_have_a_test(run, write):
    one, two = (write(f"die,{HEADER}{die},M3,1,1,1", f"{die}.csv") for die in "ab")
    with pytest.raises(InputError, match="not of the same dies"):
        run.diagnose([one, two], test=["MATS+"] * 2)
    with pytest.raises(InputError, match="2 logs and 1 test"):
        run.diagnose([one, two], test="MATS+")


def test_signatures_that_batch_ngspice_contradicts_are_refused(alike, monkeypatch):
    monkeypatch.setattr("faultsim.diagnosis.signature_simulator.signature_of", lambda *_: ())
    with pytest.raises(MismatchError, match="not the log that batch ngspice gives"):
        alike.signatures("MATS+")


def test_a_further_test_is_generated_on_the_same_workers(alike, executors):
    split = alike.signatures("MATS+", split=True).split
    assert 0 < split.split <= split.pairs
    assert bool(split.left) == (split.split < split.pairs)
    assert split.test.length <= 12
    assert len(executors) == 1


def test_many_dies_give_a_table_and_pictures(run, write, tmp_path):
    rows = ["=cmd,M3,1,500,9", "b,M3,1,0x10,0x3FF", "c,M2,1,7,7", "c,M3,1,7,7", "c,M3,1,8,8", "d"]
    log = write("Lot 7\n\nDie,Element,Operation,Row,Column\n" + "\n".join(rows), "log.csv")
    out = tmp_path / "out"
    found = run.diagnose(log, test="MATS+", array=(1024, 1024), simulate=False, output=out)
    assert (len(found.dies), found.failing_dies, found.defects, found.unknown) == (4, 3, 3, 1)
    assert [(each.kind, each.certain) for each in found.pareto] == [("open", 2)]
    table, *pictures = found.files
    saved = list(csv.DictReader(table.read_text().splitlines()))
    places = [(row["die"], row["row"], row["column"]) for row in saved[:2]]
    assert places == [("'=cmd", "500", "9"), ("b", "16", "1023")]
    assert saved[2]["defect"] == "unknown"
    assert [each.read_bytes()[:4] for each in pictures] == [b"\x89PNG"] * 2
    likeliest = found.to_frame().groupby("finding").first()
    assert list(likeliest.defect) == [row["defect"] for row in saved]


def test_a_log_with_no_failure_needs_no_signatures(alike, write, executors):
    found = alike.diagnose(write(HEADER, "log.csv"), test="MATS+")
    assert (found.passed, list(found.to_frame().defect), executors) == (True, [], [])


def test_a_long_log_is_counted_whole_but_listed_in_part(write):
    cells = product(range(0, 400, 10), repeat=2)
    log = write(HEADER + "".join(f"M3,1,{row},{column}\n" for row, column in cells), "log.csv")
    found = diagnose(log, test="MATS+", faults="static", array="400x400")
    whole = found.to_dict()
    assert (whole["defects"], len(whole["findings"])) == (1600, 1000)
    assert found.to_frame().finding.nunique() == 1600
    assert "1,600 defects" in repr(found)
    assert found._repr_html_().count("<tr") < 100


def test_a_multilevel_fault_gets_its_type_place_and_whether_it_is_recoverable(write):
    log = write("element,operation,row,column,observed\nM6,2,9,4,U1-2\n", "log.csv")
    (only,) = diagnose(log, test="Kannan eq. 5", faults="kannan").to_dict()["candidates"]
    assert (only["defect"], only["row"], only["column"]) == ("SW3-1", 9, 4)
    assert only["recoverable"] is True


def test_errors_name_arguments_and_not_flags(run):
    with pytest.raises(InputError, match=r"^`references=True` is for `split=True`"):
        run.signatures("MATS+", references=True)
    with pytest.raises(InputError, match="not an array's size"):
        run.diagnose("log.csv", test="MATS+", array=(0, 4))
    with pytest.raises(InputError, match="confidence of 100%"):
        run.algorithms(confidence=1)
    with pytest.raises(InputError, match="no device-aware defect"):
        run.algorithms()


def test_a_user_s_defect_gets_its_algorithm(faultsim, write, tmp_path, monkeypatch):
    path = shutil.copytree(bundled("device")["filament"], tmp_path / "device") / "device.yaml"
    device = YAML().load(path)
    strike = {"at": "reset", "probability": "20%", "changes": {"gap_max": "gap_max * size"}}
    device["defects"] = {"crack": {"size": {"from": 0.5, "to": 0.6}, "strike": strike}}
    device["sweep"]["step"] = "50m"
    YAML().dump(device, path)
    campaign = write(f"{COMMON}device: ./device\narray: 1x1\ndefects: {{kind: crack, size: 0.6}}")
    assert faultsim("run", campaign, "-o", "run").status == 0
    found = open_run("run").algorithms(confidence="99%")
    assert list(found.to_frame().test) == ["any(w1,w0,r0@ref3)^21"]
    good, cracked = (row.answers[0].probability for row in found.confusion)
    assert (good, cracked) == (0, pytest.approx(1 - 0.8**21 - 0.2**21))
    monkeypatch.setattr("faultsim.diagnosis.algorithms.derive_for_run", lambda *_: found)
    assert faultsim("algorithms", "run", "--json").json == found.to_dict()
    assert "any(w1,w0,r0@ref3)^21" in faultsim("algorithms", "run").out


def sweeps(path, cycles):
    """Ideal bipolar cycles, each with its R_SET and R_RESET."""
    lines, held = ["V,I"], cycles[0][1]
    for low, high in cycles:
        for sign, after in ((1, low), (-1, high)):
            for step in (*range(1, 30), *range(30, -1, -1)):
                held = after if step > 15 else held
                lines.append(f"{sign * step / 20},{sign * step / 20 / held}")
    path.write_text("\n".join(lines))
    return path


@cache
def filament_dictionary(device, read_voltage):
    request = SweepRequest(device, {"step": "20m"}, read_voltage)
    return feature_dictionary(request, None, Progress(), resistors=False)


@pytest.mark.parametrize(
    ("cycles", "likely"),
    [
        ([(5e3, 1e5)] * 6, None),
        ([(5e3, 1e5)] * 4 + [(5e3, 3e4)] * 2, {"ion-depletion"}),
        ([(9e3, 1.04e5)] * 6, {"open"}),
        ([(2e3, 4e4)] * 6, {"over-forming"}),
        ([(2e3, 3e5)] * 6, set()),
    ],
)
def test_measured_sweeps_name_the_defect(faultsim, tmp_path, monkeypatch, cycles, likely):
    def simulated_once(request, *_, **__):
        return filament_dictionary(request.device, request.read_voltage)

    monkeypatch.setattr(comparison, "feature_dictionary", simulated_once)
    good = sweeps(tmp_path / "good.csv", [(5e3, 1e5)] * 6)
    found = diagnose_sweeps(sweeps(tmp_path / "it.csv", cycles), reference=[good])
    assert found.passed == (likely is None)
    assert {each.defect for each in found.candidates} == (likely or set())
    assert len(found.to_frame()) == len(found.candidates)
    command = "diagnose", "it.csv", "--reference", good
    assert faultsim(*command, "--json").json == found.to_dict()
    assert found.to_dict()["unknown"] == ("Unknown" in faultsim(*command).out) == (likely == set())
