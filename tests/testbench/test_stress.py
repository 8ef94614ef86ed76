"""Delays and hammers, against closed forms and against every cycle in plain ngspice."""

import math
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import faultsim
from faultsim.base.errors import InputError
from faultsim.base.progress import Progress
from faultsim.campaign.campaign import resolve_campaign
from faultsim.campaign.plan import defect_named
from faultsim.faults.detection import MachineMemory
from faultsim.faults.march import Step, failing
from faultsim.faults.sampling import Hammer
from faultsim.faults.sequences import Operation, Setting
from faultsim.faults.states import Cell
from faultsim.march.fault_simulator import open_fault_simulator
from faultsim.march.notation import parse_test
from faultsim.testbench.memories import ArrayTransitions, SpiceMemory
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.tester import Tester

pytestmark = pytest.mark.usefixtures("without_fault_maps")

CREEPING = """\
behavioural: {file: creeping.cir, name: creeping}
parameters: {creep: 0, leak: 0}
state: {name: x, from: 0, to: 1, initial: 0.2, tolerance: 1e-5}
"""
READ_VOLT_SECONDS = 0.2 * 11e-9  # The flat top, and half of each edge.


@pytest.fixture
def creeping(write, tmp_path):
    def creeping(parameters, keys="array: 1x1"):
        shutil.copytree(Path(__file__).parent / "models", tmp_path / "mine", dirs_exist_ok=True)
        write(CREEPING, "mine/device.yaml")
        device = f"{{model: ./mine, parameters: {{{parameters}}}}}"
        return write(f"circuit: 1t1r\ndevice: {device}\ndefects: [open]\n{keys}\n")

    return creeping


@pytest.fixture
def bench(ngspice):
    """bench(campaign, defect) is a testbench of that array, and its tester."""
    with ExitStack() as stack:

        def bench(path, *defects):
            campaign = resolve_campaign(path)
            opened = stack.enter_context(open_fault_simulator(campaign, 1, Progress()))
            cell = campaign.cells[0]
            injected = [defect_named(campaign, each, cell) for each in defects]
            array = opened.arrays["nominal"].for_tests(cell, injected)
            tester = Tester(array, opened.calibrations["nominal"], cell)
            return Testbench(array, injected, opened.simulator), tester

        yield bench


def after(text, testbench, tester, value, sizes=()):
    """Return the state variables before and after a test, by cached steps."""
    machine = ArrayTransitions(testbench, sizes, tester)
    memory = MachineMemory(machine, start := machine.start(value, value))
    list(memory.apply(tester.moves(parse_test(text), False)))
    return np.array(start.array.devices), np.array(memory.state.array.devices)


def test_a_creep_far_below_the_tolerance_adds_up_to_its_closed_form(bench, creeping):
    # One read moves x by 4e-12, and states within 1e-5 are one to the cached steps.
    testbench, tester = bench(creeping("creep: 0.002"))
    (before,), (end,) = after("any(r0^1000000000)", testbench, tester, 0)
    # The wires and the transistor take 0.6 % of the read voltage.
    assert end - before == pytest.approx(0.002 * READ_VOLT_SECONDS * 1e9, rel=0.02)


def test_a_neighbours_creep_is_kept_through_rounds_that_come_one_by_one(bench, creeping):
    testbench, tester = bench(creeping("leak: 20", "array: 2x1"))
    before, end = after("any[rows=0](w0,w1,r1)^2000", testbench, tester, 1)
    assert end[1] / before[1] == pytest.approx(math.exp(-20 * 6000 * 20e-9), abs=2e-5)


@pytest.mark.parametrize(("text", "seconds"), [("2us", 2e-6), ("3s", 3), ("1y", 31_557_600)])
def test_a_rest_meets_its_closed_form(bench, creeping, text, seconds):
    testbench, tester = bench(creeping(f"leak: {0.3 / seconds}"))
    (before,), (end,) = after(f"del({text})", testbench, tester, 1)
    assert math.log(before / end) == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize("form", ["verilog-a", pytest.param("behavioural", marks=pytest.mark.slow)])
def test_a_bistable_device_keeps_its_side_through_long_time_steps(bench, write, form):
    keys = f"circuit: 1t1mtj\narray: 1x1\ndevice: {{form: {form}}}\ndefects: [open]"
    testbench, tester = bench(write(keys))
    for value in (0, 1):
        before, end = after(f"any(w{value}); del(10y)", testbench, tester, value)
        assert end == pytest.approx(before, abs=1e-3)


def test_a_delay_inside_a_hammer_comes_with_each_round(bench, creeping):
    testbench, tester = bench(creeping("leak: 0.003"))
    (before,), (end,) = after("any(r1,del(1ms))^100000", testbench, tester, 1)
    assert math.log(before / end) == pytest.approx(0.3, rel=0.01)


@pytest.mark.filterwarnings("ignore:The 32x32 array is lumped")
def test_a_lumped_array_rests(bench, creeping):
    testbench, tester = bench(creeping("leak: 1e-6", "array: 32x32"))
    assert testbench.array.circuit.mesh
    before, end = after("del(1d)", testbench, tester, 1)
    assert np.log(before / end) == pytest.approx(0.0864, rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The 10x10 array is lumped")
def test_each_member_of_a_lump_is_hammered(bench, creeping):
    testbench, tester = bench(creeping("creep: 1", "array: 10x10\nlumping: on"))
    before, end = after("any(r0^1000000)", testbench, tester, 0)
    # The edges of the other cells' reads add half as much again, as in the array with no lumps.
    # A passage rounds what it adds down to 1e-4.
    assert end - before == pytest.approx(3.35e-3, rel=0.1)


@pytest.mark.parametrize(
    ("volts", "defects", "sizes", "rounds"),
    [
        (0.95, (), (), 150),
        # The word line takes many cycles to charge, and its voltage is a state too.
        (0.95, ("open:wl",), (2e7,), 150),
        pytest.param(0.8, (), (), 3000, marks=pytest.mark.slow),
    ],
)
def test_a_hammer_ends_where_all_its_cycles_do(bench, write, volts, defects, sizes, rounds):
    testbench, tester = bench(write("circuit: 1t1r\narray: 1x1\ndefects: [open]"), *defects)
    step = Step(0, 0, tester.cell, Operation("w", 1, voltage=Setting(volts, "V")))
    direct = SpiceMemory(testbench, sizes, tester)
    list(direct.apply([step] * rounds))
    machine = ArrayTransitions(testbench, sizes, tester)
    start = machine.start(0, 0)
    ((_, end, _),) = machine.step(start, Hammer((step,), rounds))
    moves = [each.array.devices[0] - start.array.devices[0] for each in (end, direct._state)]
    assert abs(moves[1]) > 1e-4
    assert moves[0] == pytest.approx(moves[1], rel=0.02)


@pytest.mark.slow
def test_a_hammer_fails_at_its_first_compared_round_after_the_onset(bench, creeping):
    path = creeping("creep: 2000")
    onsets = faultsim.find_onsets(path, defect="open:bl", size=1).onsets
    first = next(each for each in onsets if each.fault == "read-disturb")
    testbench, tester = bench(path)
    start = tester.calibration.written[0]
    edge = (1 / 50e3 - 7e-6) / 193e-6
    count = math.log((1 - start) / (1 - edge)) / (2000 * READ_VOLT_SECONDS)
    assert (first.value, first.state) == (0, "U")
    assert first.count == pytest.approx(count, rel=0.04)
    test, machine = parse_test("any(w0); any(r0^1000000)"), ArrayTransitions(testbench, (), tester)
    found = failing(MachineMemory(machine, machine.start(0, 0)).apply(tester.moves(test, False)))
    simulated = faultsim.simulate_test(test, path)
    assert [each.step.position + 1 for each in found] == [100_000, 1_000_000]
    assert [each.step.position + 1 for each in simulated.failures] == [100_000, 1_000_000]
    assert simulated.operations == 1_000_001
    assert simulated.seconds == pytest.approx(1_000_001 * 20e-9)


def test_faults_by_chance_have_the_mean_of_their_rate(creeping, tmp_path):
    path = creeping("leak: 0")
    law = "chance: {integrals: {h: {rate: '1e-9 + x * max(v, 0)'}}, switched: '1 - exp(-h)'}\n"
    (tmp_path / "mine/device.yaml").write_text(CREEPING + law)
    found = faultsim.find_onsets(path, defect="open:bl", size=1, time="1y").onsets
    good = {(each.stress, each.value): each for each in found if each.defect is None}
    assert good["del", 0].seconds == pytest.approx(1e9, rel=0.01)
    assert good["del", 0].probability == pytest.approx(1 - math.exp(-0.0315576), rel=0.01)
    # The transistor and the wires take 14 % of the read voltage from a 1.
    assert good["r1", 1].count == pytest.approx(1 / (0.86 * READ_VOLT_SECONDS), rel=0.1)
    assert good["r1", 1].state == "0"
    assert len(good) == len(found)  # An open of 1 ohm brings nothing on sooner.


def test_a_slow_write_that_succeeds_at_last_is_no_disturb():
    keys = {"circuit": "1t1mtj", "array": "1x1", "defects": ["open"]}
    assert not faultsim.find_onsets(keys, defect="back-hopping", size=0.6, time="1us").onsets


def test_a_state_that_swings_from_round_to_round_settles(bench, write):
    testbench, tester = bench(write("circuit: 1t1r\ndefects: [doping]"), "doping")
    step = Step(0, 0, Cell(2, 1), Operation("w", 1))
    machine = ArrayTransitions(testbench, (-0.9,), tester)
    ends = (machine.step(machine.start(0, 0), Hammer((step,), n))[0][1] for n in (30, 10**6))
    assert next(ends).array.devices == pytest.approx(next(ends).array.devices, abs=1e-3)


def test_a_model_that_reads_the_time_takes_no_delay(creeping, tmp_path):
    path = creeping("leak: 1")
    model = tmp_path / "mine/creeping.cir"
    model.write_text(model.read_text().replace("+ leak)", "+ leak*time)"))
    with pytest.raises(InputError, match="cannot be extrapolated"):
        faultsim.simulate_test("any(w1); del(1s); any(r1)", path)
