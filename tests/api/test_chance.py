"""A user's own device that declares a chance to switch, against closed forms."""

import math

import pytest

import faultsim
from faultsim.base.errors import InputError
from faultsim.campaign import estimate
from faultsim.testbench.testbench import Testbench as Bench

pytestmark = pytest.mark.usefixtures("without_fault_maps")

MODEL = """
.subckt cell te be x params: speed=5e9 leak=1e-3 eager=2e9
bflow te be i=v(te,be)*(v(x)/5k+(1-v(x))/100k)
cx x 0 1p
bx 0 x i=1p*speed*(max(v(te,be)-0.6,0)*(1-v(x))-max(-v(te,be)-0.6,0)*v(x))
.ends
"""
DEVICE = """
behavioural: {file: cell.cir, name: cell, step: 0.2n}
state: {name: x, from: 0, to: 1, initial: 0, tolerance: 1e-3}
parameters: {speed: 5e9, leak: 1e-3, eager: 2e9}
defects:
  jam: {size: {from: 0, to: 1, points: 2}, changes: {speed: speed * (1 - size)}}
  soft: {size: {scale: log, from: 1e-3, to: 1e7, points: 6}, changes: {leak: size}}
  lazy: {size: {scale: log, from: 1e8, to: 4e8, points: 2}, changes: {eager: size}}
chance:
  terms:
    push: v * (1 - 2 * x)
  integrals:
    events:
      rate: eager * max(push - 0.5, 0) + leak * max(push, 0) * temperature / 300
  switched: 1 - exp(-events)
"""
CAMPAIGN = """
circuit: 1t1r
device: ./cell
array: 1x1
aggressors: none
background: solid-0
"""
# A read's 0.2 V, less the 1 % that the transistor takes, for its width and one edge.
READ = 0.198 * 11e-9


def run_in(folder, keys, device=DEVICE, **options):
    (folder / "cell").mkdir(parents=True)
    (folder / "cell" / "cell.cir").write_text(MODEL)
    (folder / "cell" / "device.yaml").write_text(device)
    (folder / "campaign.yaml").write_text(CAMPAIGN + keys)
    return faultsim.run(folder, folder / "run", **options)


KEYS = """
defects:
  - {kind: open, sites: bl, size: {from: 1, to: 100k, points: 11}}
  - jam
  - soft
  - lazy
sequences: [0r0, 0w1, 1w0, 0w1w1]
"""


@pytest.fixture(scope="module")
def finished(once):
    return faultsim.open_run(once("chance", lambda folder: run_in(folder, KEYS)) / "run")


def rate(run, defect, size, fp):
    rows = run.dictionary().query("defect == @defect and fp == @fp")
    return rows[(rows.size_from <= size * 1.001) & (size * 0.999 <= rows.size_to)].probability.sum()


def test_a_read_disturbs_at_the_declared_rate_down_to_a_billionth(finished):
    rows = finished.dictionary().query("defect == 'soft' and sequence == '0r0'")
    assert set(rows.fp) == {"<0r0/1/1>"}
    assert list(rows.size_from) == [10, 1e3, 1e5, 1e7]
    assert list(rows.probability) == pytest.approx(list(rows.size_from * READ), rel=0.04)
    assert list(rows.defect_free_rate) == pytest.approx([1e-3 * READ] * 4, rel=0.04)
    listed = {each.sequence: each.rate for each in finished.status().defect_free}
    assert listed["0r0"] == rows.defect_free_rate.iloc[0]


def test_a_write_fails_by_the_voltage_across_a_device_that_has_not_switched(finished):
    # The free device gets half as much, and ends undefined. That stays the likely outcome.
    volts = 2.4 * 100 / 201
    failed = rate(finished, "open:bl", 1e5, "<0w1/0/->")
    assert -math.log(failed) == pytest.approx(2e9 * (volts - 0.5) * 10e-9, rel=0.08)
    assert rate(finished, "open:bl", 1e5, "<0w1/U/->") > 0.999


def test_two_writes_both_fail_with_the_square_of_the_rate(finished):
    once = rate(finished, "lazy", 1e8, "<0w1/0/->")
    assert -math.log(once) == pytest.approx(1e8 * 1.87 * 10.8e-9, rel=0.03)
    assert rate(finished, "lazy", 1e8, "<0w1w1/0/->") == pytest.approx(once**2, rel=0.07)


def test_a_fault_whose_cause_the_formulas_do_not_see_stays_certain(finished):
    assert rate(finished, "jam", 1, "<0w1/0/->") == 1


@pytest.mark.slow
def test_the_search_gives_the_exhaustive_dictionary(finished, tmp_path):
    swept = run_in(tmp_path, KEYS, exhaustive=True)
    assert swept.dictionary().equals(finished.dictionary())


def test_verify_works_the_rates_out_again(tmp_path, monkeypatch):
    keys = "defects: [{kind: soft, size: 1k}]\nsequences: [0r0]"
    assert run_in(tmp_path / "right", keys).verify(sample=1).passed
    right = Bench.chance_to_switch
    with monkeypatch.context() as patch:
        patch.setattr(Bench, "chance_to_switch", lambda *given: right(*given) * 0.6)
        wrong = run_in(tmp_path / "wrong", keys)
    problems = "\n".join(wrong.verify(sample=1).problems)
    assert "the run has <0r0/1/1> RDF0 1.3e-06, ngspice -b gives <0r0/1/1> RDF0 2.2e-06" in problems
    assert "0r0 with no defect" in problems


def test_explain_gives_a_rate_that_is_too_low_for_a_row(finished):
    found = finished.explain(defect="soft", size=0.1, sequence="0r0").to_dict()
    ((verdict, probability),) = (each.values() for each in found["chances"])
    assert (verdict, found["dictionary"]) == ("<0r0/1/1> RDF0", [])
    assert probability == pytest.approx(0.1 * READ, rel=0.04)
    assert found["defect_free_rate"] == pytest.approx(1e-3 * READ, rel=0.04)


def test_a_generated_test_repeats_a_write_as_the_confidence_needs(tmp_path):
    run = run_in(tmp_path, "defects: [lazy]\nsequences: [0w1]")
    often, rare = (rate(run, "lazy", size, "<0w1/0/->") for size in (1e8, 4e8))
    (first, _) = run.coverage("up(w0,w0,w0,w0,w0,w0,w0,w0,w0,w0); up(w1,r1)", confirm=True).ranges
    assert (first.outcome, first.probability) == ("possible", pytest.approx(often, rel=0.05))
    made = run.generate_test(confidence=0.99)
    times = made.parts["repeated"].length / 3
    assert 0.99 <= made.coverage.ranges[0].probability < 0.9925
    assert times > math.log(0.01) / math.log1p(-often)  # The write of 0 before it may fail too.
    assert math.log(0.01) / math.log1p(-rare) > 1000
    assert made.coverage.ranges[1].probability < 0.1


def test_each_read_of_a_hammer_may_disturb(finished):
    found = finished.coverage("up(w0); up(r0^5000)").ranges
    (chance,) = (each.probability for each in found if (each.defect, each.size_to) == ("soft", 1e5))
    assert -math.log1p(-chance) == pytest.approx(5000 * 1e5 * READ, rel=0.04)


def test_a_cell_that_flips_both_ways_at_rest_is_lost_in_a_delay_as_a_telegraph(tmp_path):
    device = DEVICE.replace("leak * max(push, 0)", "leak")
    run = run_in(tmp_path, "defects: [{kind: soft, size: [1e-3, 0.02]}]\nsequences: [0r0]", device)
    assert run.dictionary().empty
    test = "up(w0); del(20s); up(r0)"
    covered = run.coverage(test, confirm=True)
    (found,) = covered.timed  # The other size is as good as no defect.
    assert (found.size_from, found.outcome, covered.mismatches) == (0.02, "possible", [])
    assert found.probability == pytest.approx(-math.expm1(-2 * 0.02 * 20) / 2, rel=0.01)
    many = "up(w0); up(r0,del(1min))^12"
    failed = faultsim.simulate_test(many, run.campaign, defect="soft", size=0.02).failures
    assert 2 <= len(failed) <= 9


def test_writes_that_fail_now_and_then_are_drawn_and_diagnosed(tmp_path):
    run = run_in(tmp_path, "defects: [lazy, jam]\nsequences: [0w1]")
    test, log = "up(w0,w0,w0,w1,r1)^30", tmp_path / "fails.csv"
    drawn = faultsim.simulate_test(test, run.campaign, defect="lazy", size=1e8, log=log)
    assert drawn.operations == 150 and 1 <= len(drawn.failures) <= 9  # Of 30, each with 13 %.
    best = run.diagnose(log, test=test).to_dict()["candidates"][0]
    assert (best["defect"], best["fit"]) == ("lazy", 1) and best["size_from"] < 1.5e8


def test_monte_carlo_and_a_hot_corner_scale_the_rate(tmp_path):
    keys = """
defects: [{kind: soft, size: 1k}]
sequences: [0r0]
corners: [{temperature: 177}]
monte_carlo: {samples: 2, device_to_device: {speed: 1%}, transistors: nominal}
"""
    run = run_in(tmp_path, keys)
    (row,) = run.dictionary().itertuples()
    assert row.probability == pytest.approx(1.5e3 * READ, rel=0.04)
    assert row.defect_free_rate == pytest.approx(1.5e-3 * READ, rel=0.04)
    assert run.verify(sample=2).passed


def test_a_chance_above_one_stops_the_run_at_its_line(tmp_path):
    device = DEVICE.replace("1 - exp(-events)", "events")
    with pytest.raises(InputError, match=r"device.yaml:15.*the chance is \d\d.* V across"):
        run_in(tmp_path, "defects: [jam]\nsequences: [0w1]", device)


def test_the_rates_have_a_figure_without_monte_carlo(finished, tmp_path):
    finished.figures(tmp_path, only="probability", defect="soft", format="png")
    assert [each.name for each in tmp_path.glob("*.png")] == ["probability-soft.png"]


def test_the_plan_counts_the_work_of_the_chances(tmp_path, monkeypatch):
    run = run_in(tmp_path, "defects: {kind: open, sites: bl, size: {points: 11}}", exhaustive=True)
    # A cycle of one second makes the estimate a count of cycles.
    monkeypatch.setattr(estimate, "_timed", lambda *_: (0, 1))
    cycles = faultsim.load_campaign(tmp_path).plan(jobs=1).estimated_seconds_exhaustive
    # The formulas count as cycles too, though this device's are cheap.
    assert 1 < cycles / run.to_dict()["simulations"] < 3
