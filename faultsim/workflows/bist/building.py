"""From a request to a BIST's files, with its counts, its simulation and its size."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from faultsim.analysis.bist.model import Cycle, Totals, cycles, good_memory, totals
from faultsim.analysis.bist.program import Program
from faultsim.analysis.bist.verilog import BENCH, DESIGN, render
from faultsim.errors import InputError, one_of
from faultsim.memory.march.addressing import Shape
from faultsim.memory.march.elements import Addressing, MarchTest
from faultsim.memory.march.library import find_test
from faultsim.memory.march.soundness import check_test, levels_of
from faultsim.workflows.bist import tools
from faultsim.workflows.bist.circuits import FaultyArray, planner_of, tiled_program
from faultsim.workflows.bist.saving import check_output, save
from faultsim.workflows.crossbar.stand import Design, Stand, open_stand
from faultsim.workflows.progress import Progress

METHODS = ("march", "sneak-path", "hybrid")
ADDRESSINGS = {
    "linear": Addressing.FAST_COLUMN,
    "fast-column": Addressing.FAST_COLUMN,  # As the notation calls it.
    "fast-row": Addressing.FAST_ROW,
    "gray": Addressing.GRAY,
}
MOST_SIMULATED_CYCLES = 2_000_000


@dataclass(frozen=True)
class Request:
    """The design's circuit may be empty, for a bundled one that suits the test."""

    design: Design
    shape: Shape
    method: str = "march"
    test: str | None = None
    levels: int | None = None
    addressing: str | None = None
    faults: Sequence[str] = ()
    simulate: bool = False
    synthesize: bool = False


@dataclass(frozen=True)
class Simulated:
    """The Verilog did what the model did. `undefined` reads were inside the sense margin."""

    cycles: int
    flagged: Sequence[Cycle]
    undefined: int


@dataclass(frozen=True)
class Built:
    """`counter` and `gray` are the address transitions that the test would have with each."""

    program: Program
    totals: Totals
    counter: int
    gray: int
    simulated: Simulated | None
    size: tools.Size | None
    files: Sequence[Path]


def build(request: Request, folder: Path, progress: Progress) -> Built:
    """Nothing is written unless all that was asked for succeeds."""
    method = one_of(request.method, METHODS, "BIST method")
    order = request.addressing and one_of(request.addressing, ADDRESSINGS, "address order")
    simulating = request.simulate or bool(request.faults)
    check_output(folder, (DESIGN, BENCH))
    for program_name in ("iverilog", "vvp") * simulating + ("yosys",) * request.synthesize:
        tools.require(program_name)
    test = None if request.test is None else find_test(request.test)
    _refuse_unused(request, method)
    levels = request.levels or (levels_of(test) if test else 4)
    with ExitStack() as stack:
        stand = planner = array = simulated = None
        if method != "march" or request.faults or request.design.circuit:
            circuit = request.design.circuit or ("crossbar" if levels == 2 else "mlc-crossbar")
            design = replace(request.design, circuit=circuit, shape=request.shape)
            stand = stack.enter_context(open_stand(design, progress))
            levels = _levels(stand, request.levels)
        if stand and method != "march":
            program = tiled_program(stand, planner := planner_of(stand), method == "hybrid")
        else:
            program = _march_program(test, request.shape, levels)
        program = program.addressed(ADDRESSINGS[order]) if order else program
        check_test(program.test, program.shape, program.levels)
        files, counts = render(program), totals(program)
        if simulating:
            _require_short(counts)
            if stand and request.faults:
                array = FaultyArray(stand, planner, request.faults)
            simulated = _simulate(program, files, counts, array, progress)
    counter, gray = (
        totals(program.addressed(each)).transitions
        for each in (Addressing.FAST_COLUMN, Addressing.GRAY)
    )
    size = tools.synthesize(files) if request.synthesize else None
    return Built(program, counts, counter, gray, simulated, size, save(files, folder))


def _simulate(
    program: Program,
    files: dict[str, str],
    counts: Totals,
    array: FaultyArray | None,
    progress: Progress,
) -> Simulated:
    run: list[Cycle | None] = []
    progress.begin("cycles", counts.cycles)
    for cycle in cycles(program, array.respond if array else good_memory):
        run.append(cycle)
        # The feedback's reads come on top of a good array's cycles.
        if len(run) <= counts.cycles:
            progress.advance(1)
    tools.compare(files, run)
    flagged = [cycle for cycle in run if cycle and cycle.flagged]
    return Simulated(len(run), flagged, array.undefined if array else 0)


def _march_program(test: MarchTest | None, shape: Shape, levels: int) -> Program:
    if test is None and levels not in (2, 4):
        raise InputError(f"there is no usual test for {levels} levels.", "Give one with --test.")
    return Program(test or find_test("March C-" if levels == 2 else "Kannan eq. 3"), shape, levels)


def _levels(stand: Stand, given: int | None) -> int:
    if given not in (None, stand.levels):
        raise InputError(
            f"the cells of {stand.name} have {stand.levels} levels, not {given}.",
            "Leave out --levels, or give another --circuit.",
        )
    return stand.levels


def _refuse_unused(request: Request, method: str) -> None:
    design = request.design
    if method != "march" and request.test is not None:
        raise InputError(f"the {method} method has its own test.", "Leave out --test.")
    if method == "march" and design.margin is not None:
        raise InputError("a March test reads with the circuit's margin.", "Leave out --margin.")
    has_circuit = method != "march" or request.faults or design.circuit
    if (design.parameters or design.options) and not has_circuit:
        raise InputError("--set and --option change a circuit.", "Name it with --circuit.")


def _require_short(counts: Totals) -> None:
    if counts.cycles > MOST_SIMULATED_CYCLES:
        raise InputError(
            f"{counts.cycles:,} cycles are over the limit of {MOST_SIMULATED_CYCLES:,} to compare.",
            "Simulate a smaller array, or run the test bench yourself.",
        )
