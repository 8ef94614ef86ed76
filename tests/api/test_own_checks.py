"""A run with the default keys is complete, and checks its own time step and completeness."""

import pytest

import faultsim
from faultsim.base.errors import SolverError
from faultsim.campaign import plan
from faultsim.campaign.campaign import ResolvedCampaign
from faultsim.campaign.completeness import WholeArrayTest
from faultsim.campaign.store import RunFolder
from faultsim.cli.commands import invoke
from faultsim.faults.states import Cell
from faultsim.testbench import steps
from faultsim.testbench.steps import StepReuse
from faultsim.testbench.testbench import Testbench

GEAR = """
circuit: 1t1r
array: 2x2
cells: [[1, 1]]
defects: {kind: open, sites: wl, size: [2meg, 2.4meg, 2.6meg, 2.8meg, 3meg, 3.2meg, 3.4meg, 3.8meg]}
sequences: [1w0]
aggressors: none
background: solid-0
"""
READ_TWICE = """
circuit: 2tg1m
array: 1x2
cells: [[0, 0]]
defects: {kind: bridge, sites: d-d_east, size: [%s]}
"""


@pytest.fixture
def run(write, tmp_path):
    """run(text, name) gives the dictionary and the tally."""

    def run(text, name="run", **keys):
        rows = faultsim.run(write(text, f"{name}.yaml"), tmp_path / name, **keys).dictionary()
        return rows, RunFolder(tmp_path / name).tally()

    return run


def ranges(rows):
    faults = rows[rows.outcome == "fault"]
    return list(zip(faults.name, faults.size_from, faults.size_to, strict=True))


def test_the_default_run_equals_its_exhaustive_run(run):
    text = """
    circuit: 1t1r
    array: 2x2
    defects:
      - {kind: bridge, sites: [sl-int], size: {from: 100, to: 1meg, points: 9}}
      - {kind: short, sites: [wl-vdd], size: {from: 1, to: 10k, points: 9}}
    """
    (fast, cost), (exhaustive, full) = run(text), run(text, "exhaustive", exhaustive=True)
    assert fast.equals(exhaustive) and cost.simulations < full.simulations / 3
    assert set(fast[fast.outcome == "fault"].defect) == {"bridge:sl-int", "short:wl-vdd"}
    assert cost.tasks_redone == 0


def test_each_way_to_share_lines_with_a_defect_has_a_cell_that_is_operated_on(write):
    text = "circuit: 1t1r\narray: 6x6\ndefects: {kind: bridge, sites: int-int_east}"
    sweep, _ = faultsim.load_campaign(write(text))._sweeps
    (row, column), cells = (
        sweep.defect.cell,
        {addressing.addressed for addressing in sweep.cells.addressings},
    )
    kinds = {(c.row == row, c.column == column, c.column == column + 1) for c in cells}
    assert len(kinds) == 6 and len(cells) < 10


def test_an_edge_that_depends_on_the_time_step_is_found_with_a_finer_one(run, tmp_path):
    rows, tally = run(GEAR + "solver: {method: gear}")
    fine, _ = run(GEAR + "solver: {method: gear, step: 0.05n}", "fine")
    assert ranges(rows) == ranges(fine) == [("UWF0", 3e6, 3e6), ("TF0", 3.2e6, 3.8e6)]
    assert tally.sizes_refined > 0
    assert invoke(["verify", str(tmp_path / "run")]) == 0


def test_a_row_that_the_whole_array_test_adds_gets_the_finer_step_too(run, monkeypatch):
    monkeypatch.setattr(ResolvedCampaign, "is_complete", True)
    text = """
    circuit: 1t1r
    array: 2x2
    defects: {kind: open, sites: wl, size: [3.06844meg, 3.16352meg, 5meg]}
    sequences: [0r0]
    """
    rows, tally = run(text + "solver: {method: gear}")
    fine, _ = run(text + "solver: {method: gear, step: 0.05n}", "fine")
    assert ranges(rows) == ranges(fine) == [("UWF0", 3068440, 3068440), ("TF0", 3163520, 5e6)]
    assert tally.sizes_refined > 0


def test_a_cell_that_the_plan_leaves_out_is_found_by_the_whole_array_test(
    run, tmp_path, monkeypatch
):
    text = "circuit: 1t1r\narray: 2x2\ndefects: {kind: bridge, sites: sl-int, size: [1, 10, 10meg]}"
    planned, _ = run(text, "planned")
    monkeypatch.setattr(plan, "neighbourhood", lambda _, cell, __: plan.Neighbourhood(cell))
    monkeypatch.setattr(plan, "with_every_kind", lambda cells, _: cells)
    rows, tally = run(text)
    assert (tally.sizes_added, set(rows.size_from), set(rows.size_to)) == (1, {1}, {10})
    assert (planned.size_from.min(), planned.size_to.max()) == (1, 10)
    assert rows.fp.notna().all() and rows.victim_row.notna().all()
    assert invoke(["verify", str(tmp_path / "run")]) == 0


def test_a_fault_that_needs_repeated_reads_gets_its_sequence(run, tmp_path):
    rows, _ = run(READ_TWICE % "7.6k")
    assert "<1r1r1/1/?>" in set(rows.fp)
    assert invoke(["verify", str(tmp_path / "run"), "--sample", "0"]) == 0


def test_a_whole_array_test_that_cannot_be_solved_is_a_failure_until_it_is_retried(
    run, monkeypatch
):
    def failing(self, sizes, *more, failure=WholeArrayTest.failure, **keys):
        if sizes:
            raise SolverError("timestep too small")
        return failure(self, sizes, *more, **keys)

    with monkeypatch.context() as patch:
        patch.setattr(WholeArrayTest, "failure", failing)
        rows, tally = run(READ_TWICE % "7.6k")
    assert tally.solver_failures == 1 and "solver-failure" in set(rows.outcome)
    rows, tally = run(READ_TWICE % "7.6k", retry=True)
    assert tally.solver_failures == 0 and "<1r1r1/1/?>" in set(rows.fp)


def test_an_added_row_that_a_finer_step_cannot_solve_is_a_failure(run, monkeypatch):
    def failing(self, sizes, states, accesses, finer=1, transient=Testbench.transient):
        if finer > 1:
            raise SolverError("timestep too small")
        return transient(self, sizes, states, accesses, finer)

    monkeypatch.setattr(Testbench, "transient", failing)
    rows, tally = run(READ_TWICE % "7.6k")
    assert tally.solver_failures == 1 and "solver-failure" in set(rows.outcome)
    assert "fault" not in set(rows.outcome)


def test_the_tests_go_on_to_the_mildest_size_while_they_fail(run, monkeypatch):
    monkeypatch.setattr("faultsim.campaign.completeness.Completion._shown", lambda *_: [])
    rows, _ = run(READ_TWICE % "7.6k, 7.7k, 7.8k")
    (found,) = rows[rows.name == "march-only"].itertuples()
    assert (found.size_from, found.size_to) == (7600, 7800)
    opens = "circuit: 2tg1m\narray: 1x1\ndefects: {kind: open, sites: d, size: [7.6k, 7.7k]}"
    rows, _ = run(opens, "opens")
    assert rows[rows.name == "march-only"].size_from.min() == 7600


def test_a_fault_that_needs_operations_on_two_cells_is_a_fault_all_the_same(run, tmp_path):
    """A w1 on one cell leaves the other a weak 0, which then reads at random beside that 1."""
    text = "circuit: 1t1r\ndefects: {kind: bridge, sites: int-int_north, size: [31622.8]}"
    rows, _ = run(text)
    (fault,) = rows[rows.outcome == "fault"].itertuples()
    assert (fault.name, fault.sequence, fault.detectability) == ("march-only", "0r0", "HTD")
    assert Cell(fault.victim_row, fault.victim_column) == (1, 1)
    log, point = tmp_path / "fails.csv", ["--defect", "bridge:int-int_north", "--size", "31622.8"]
    invoke(["march", "simulate", "March SS", str(tmp_path / "run.yaml"), *point, "--log", str(log)])
    assert len([line for line in log.read_text().splitlines() if line[:1] != "#"]) > 1
    for command in (["report"], ["verify", "--sample", "0"], ["march", "generate", "--run"]):
        at = 1 if command[0] == "verify" else len(command)
        assert invoke([*command[:at], str(tmp_path / "run"), *command[at:]]) == 0


def test_a_level_in_between_that_creeps_under_a_whole_test_is_a_fault(run):
    """Writes along a row add up in the bridged row. A cell at 0 or 3 is at its stop, and stays."""
    defect = "{kind: bridge, sites: sl-sl_north, size: [150]}"
    rows, tally = run(f"circuit: mlc-crossbar\narray: 2x4\ndefects: {defect}")
    assert tally.sizes_added == 1 and "fault" in set(rows.outcome)


def test_a_short_that_an_ideal_source_hides_is_not_judged(run):
    text = "circuit: 1t1r\narray: 1x1\ndefects: {kind: short, sites: wl-gnd, size: [1, 1k]}\n"
    hidden, _ = run(text + "parameters: {r_driver: 0, r_segment: 0}")
    assert set(hidden.outcome) == {"not-judged"} and "vwl0" in hidden.name[0]
    assert set(run(text, "driven")[0].outcome) == {"fault"}


def test_a_task_whose_shortcut_is_caught_is_redone_without_it(run, monkeypatch):
    text = """
    circuit: 1t1r
    array: 2x1
    cells: [[1, 0]]
    defects: {kind: bridge, sites: int-int_north, size: {from: 1, to: 1k, points: 4}}
    sequences: [0r0]
    """
    right, _ = run(text, "right")

    def careless(self, effect, devices, drift, moving, holds_for=StepReuse.holds_for):
        """Where it may, it takes the bridged cell for a bystander."""
        if effect.sizes and drift >= 0 and effect.before.devices[1] == devices[1]:
            return True
        return holds_for(self, effect, devices, drift, moving)

    monkeypatch.setattr(steps, "FAINT", 1)
    monkeypatch.setattr(StepReuse, "holds_for", careless)
    rows, tally = run(text)
    assert tally.tasks_redone == 1 and rows.equals(right)


@pytest.mark.slow
def test_each_defect_of_the_demo_has_a_fault(tmp_path):
    rows = faultsim.run("1t1r", tmp_path / "run").dictionary()
    assert rows[rows.outcome == "fault"].defect.nunique() == 49
