"""Which cached steps serve other data and other sizes, against whole transients."""

import random
from dataclasses import replace
from itertools import product

import pytest

from faultsim.arrays.array import Addressing
from faultsim.faults.sequences import SensitizingSequence, all_sequences
from faultsim.faults.states import Background, Cell
from faultsim.testbench.points import SequenceSteps, SequenceTester

S = SensitizingSequence.parse
CENTRE = Cell(1, 1)
CELLS = [Cell(*each) for each in product(range(3), repeat=2)]


def seen_from(tester, view, background=Background.SOLID_0):
    return SequenceTester(tester.testbench, replace(tester.start, background=background).seen(view))


def test_what_bystanders_hold_costs_no_simulation(sequences_on, simulator):
    tester = sequences_on("open:bl")
    SequenceSteps(tester, (100.0,)).point(S("1r1"))
    before = simulator.simulations
    for flipped in (Cell(0, 1), Cell(2, 2)):
        point = SequenceSteps(seen_from(tester, Addressing(CENTRE, flipped)), (100.0,)).point(
            S("1r1")
        )
        assert point.observation.reading.states[CELLS.index(flipped)] == "1"
    assert simulator.simulations == before


def test_what_a_bridged_cell_holds_is_simulated(sequences_on):
    tester, north = sequences_on("bridge:int-int_north"), Cell(0, 1)
    assert not SequenceSteps(tester, (1e3,)).point(S("0r0")).verdict
    flipped = SequenceSteps(seen_from(tester, Addressing(CENTRE, north)), (1e3,)).point(S("0r0"))
    assert flipped.verdict[0].fp == "<0r0/0/1>"


def test_what_an_idle_cell_holds_can_tip_a_switch_that_is_cut_short(sequences_on):
    """The read resets the cell part of the way, and the column's load decides how far."""
    own = sequences_on("bridge:wl-int", keys="options: {periphery: transistors}")
    sizes, states = (199.526,), []
    own.testbench.array.finer[sizes] = 10
    for flipped in (None, Cell(2, 1)):
        tester = seen_from(own, Addressing(CENTRE, flipped), Background.SOLID_1)
        point = SequenceSteps(tester, sizes).point(S("1r1"))
        assert point.verdict == tester.transient(sizes, S("1r1"), plain=True).verdict
        states.append(point.observation.reading.states[4])
    assert states == ["U", "1"]


def test_a_device_with_a_voltage_only_between_pulses_is_no_bystander(sequences_on):
    """At this size the short holds `int` at the level of a w1, and resets the cell afterwards."""
    tester = sequences_on("short:int-vdd")
    for text in ("0w1", "1w1"):
        point = SequenceSteps(tester, (1e3,), continued=()).point(S(text))
        assert point.observation.reading.states[4] == "0"


def test_a_step_that_does_not_excite_the_defect_takes_two_simulations(sequences_on):
    tester = seen_from(sequences_on("open:bl"), Addressing(Cell(0, 0)))
    for size in (1.0, 1e8, 1e2, 1e4, 1e6):
        assert not SequenceSteps(tester, (size,)).point(S("0w1")).verdict
    assert tester.steps.simulations == 2


@pytest.mark.parametrize(
    "defect", ["open:sl_driver", "open:wl_segment", "bridge:wl-wl_north", "short:int-vdd"]
)
def test_steps_in_any_order_give_the_verdicts_of_whole_transients(sequences_on, defect):
    tester, draw, shortcuts = sequences_on(defect), random.Random(defect), 0
    cells, sequences = (CENTRE, Cell(1, 2), Cell(0, 1)), draw.sample(all_sequences(1)[2:], 3)
    for _ in range(120):
        view = Addressing(draw.choice(cells), draw.choice((None, *cells)))
        view = Addressing(view.addressed) if view.flipped == view.addressed else view
        own = seen_from(tester, view, draw.choice((Background.SOLID_0, Background.SOLID_1)))
        sizes, sequence = (10.0 ** draw.randrange(8),), draw.choice(sequences)
        if not (point := SequenceSteps(own, sizes, continued=()).point(sequence)).whole:
            shortcuts += 1
            assert point.verdict == own.transient(sizes, sequence).verdict, (view, sizes, sequence)
    assert shortcuts > 5


@pytest.mark.parametrize(
    ("defect", "array", "is_left_out"),
    [
        ("bridge:bl-sl", "5x1", True),
        ("open:bl_driver", "5x1", False),
        ("open:bl_driver", "5x5", True),  # The other columns.
    ],
)
def test_idle_cells_are_left_out_unless_their_load_tells(sequences_on, defect, array, is_left_out):
    tester, sequence, parts = sequences_on(defect, keys=f"array: {array}"), S("0w1"), 0
    for size in (1.0, 1e8, 1e6, 3e3, 1e3, 300.0):
        state, (access,) = tester.at_rest(sequence), tester.accesses(sequence)
        effect, seen = tester.steps.observed(state, access, (size,), goes_on=True)
        whole = tester.transient((size,), sequence).observation
        assert seen.log_resistances == pytest.approx(whole.log_resistances, abs=0.005)
        parts += not effect.is_whole
    assert bool(parts) == is_left_out


def test_what_is_idle_under_one_cell_holds_for_the_others_on_its_side(sequences_on):
    own, sequence, wholes = sequences_on("bridge:bl-int", keys="array: 7x7"), S("0w1"), 0
    for cell in (Cell(*each) for each in product(range(3), repeat=2)):
        tester = seen_from(own, Addressing(cell))
        state, (access,) = tester.at_rest(sequence), tester.accesses(sequence)
        effect, seen = tester.steps.observed(state, access, (1e3,), goes_on=True)
        whole = tester.transient((1e3,), sequence, plain=True).observation
        assert seen.log_resistances == pytest.approx(whole.log_resistances, abs=0.005)
        wholes += effect.is_whole
    assert wholes == 2  # One to learn from, and one to compare with.


def test_the_finest_time_step_is_spent_only_where_a_cycle_ends_in_a_new_state(
    sequences_on, simulator, monkeypatch
):
    tester, simulate, counts = sequences_on("open:bl"), simulator.simulate, []
    sizes = (12e3,)
    tester.testbench.array.finer[sizes] = 100

    def counting(deck, job):
        counts.append(round(tester.testbench.array.step / job.step))
        return simulate(deck, job)

    monkeypatch.setattr(simulator, "simulate", counting)
    stepped = [SequenceSteps(tester, sizes).point(S(text)) for text in ("0r0", "0w1")]
    assert counts == [10, 10, 100]
    for text, point in zip(("0r0", "0w1"), stepped, strict=True):
        full = tester.transient(sizes, S(text))
        assert point.verdict == full.verdict
        assert point.observation.log_resistances == pytest.approx(
            full.observation.log_resistances, abs=1e-3
        )
