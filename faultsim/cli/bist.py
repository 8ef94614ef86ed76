"""The `crossbar bist` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from faultsim.cli.crossbar_options import (
    FaultOption,
    Functional,
    MarginOption,
    OptionOption,
    SetOption,
    design_of,
)
from faultsim.cli.options import Json
from faultsim.cli.terminal import print_json, say, showing_progress
from faultsim.memory.states import MAX_LEVELS

if TYPE_CHECKING:
    from faultsim.memory.march.elements import MarchTest
    from faultsim.workflows.bist.building import Built, Simulated

_MOST_SHOWN = 20


def bist(
    array: Annotated[str, typer.Option(metavar="RxC", help="As in 16x16.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="For bist.v and bist_tb.v.")
    ],
    method: Annotated[
        str, typer.Option(metavar="M", help="march, sneak-path or hybrid.")
    ] = "march",
    test: Annotated[
        str | None,
        typer.Option("--test", metavar="TEST", help="A March test; Kannan's eq. 3 by default."),
    ] = None,
    levels: Annotated[
        int | None,
        typer.Option(metavar="N", min=2, max=MAX_LEVELS, help="Of a cell; the test's by default."),
    ] = None,
    addressing: Annotated[
        str | None,
        typer.Option(metavar="ORDER", help="linear, fast-row or gray; the test's own by default."),
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Compare it with the model, in Icarus Verilog.")
    ] = False,
    synthesize: Annotated[bool, typer.Option("--synthesize", help="Size it with Yosys.")] = False,
    fault: FaultOption = None,
    circuit: Annotated[
        str | None, typer.Option(metavar="NAME", help="Gives the test points, and takes --fault.")
    ] = None,
    functional: Functional = False,
    margin: MarginOption = None,
    parameter: SetOption = None,
    option: OptionOption = None,
    as_json: Json = False,
) -> None:
    """Write a built-in self-test in Verilog, with its test bench."""
    from faultsim.memory.march.addressing import parse_shape
    from faultsim.workflows.bist.building import Request, build

    design = design_of(circuit or "", None, functional, margin, parameter, option)
    request = Request(
        design,
        parse_shape(array),
        method,
        test,
        levels,
        addressing,
        fault or [],
        simulate,
        synthesize,
    )
    with showing_progress() as progress:
        built = build(request, output, progress)
    if as_json:
        print_json(_json(built))
    else:
        _show(built)


def _json(built: "Built") -> dict[str, object]:
    from faultsim.memory.march.printing import format_test

    program, run = built.program, built.simulated
    simulation = run and {
        "cycles": run.cycles,
        "detected": bool(run.flagged),
        "undefined_reads": run.undefined,
        "flags": [
            {"element": step.element, "operation": step.position, **step.cell._asdict()}
            | {"region": tile is not None}
            for step, _, tile in run.flagged
        ],
    }
    return {
        "array": str(program.shape),
        "levels": program.levels,
        "test": format_test(program.test),
        **built.totals._asdict(),
        "transitions": {"built": built.totals.transitions, "counter": built.counter}
        | {"gray": built.gray},
        "references": [tile.reference for _, tile in program.sneak_reads],
        "simulation": simulation,
        "size": built.size and built.size._asdict(),
        "files": built.files,
    }


def _show(built: "Built") -> None:
    program, (cycles, reads, writes, transitions) = built.program, built.totals
    saving = 1 - built.gray / built.counter if built.counter else 0
    say(
        f"{program.test.name or 'The test'} on {program.shape} cells of {program.levels} levels: "
        f"{reads:,} reads and {writes:,} writes in {cycles:,} cycles.",
        f"Address transitions: {transitions:,}. A counter makes {built.counter:,} and a Gray code "
        f"{built.gray:,}, {abs(saving):.1%} {'fewer' if saving >= 0 else 'more'}.",
    )
    if built.simulated:
        _show_simulation(built.simulated, program.test)
    if size := built.size:
        say(
            f"Yosys: {size.gates:,} gates and {size.flip_flops:,} flip-flops, about "
            f"{size.transistors:,} transistors."
        )
    say(*(f"Wrote {path}" for path in built.files))


def _show_simulation(run: "Simulated", test: "MarchTest") -> None:
    say(
        f"Icarus Verilog: equal to the model in all {run.cycles:,} cycles. "
        f"The array {'fails' if run.flagged else 'passes'}."
    )
    places: dict[tuple[bool, object], list[int]] = {}
    for step, _, tile in run.flagged:
        places.setdefault((tile is not None, step.cell), []).append(step.element)
    for (region, cell), elements in sorted(places.items())[:_MOST_SHOWN]:
        labels = ", ".join(map(test.label, dict.fromkeys(elements)))
        say(f"  {'the region of' if region else 'cell'} {cell}, in {labels}")
    if len(places) > _MOST_SHOWN:
        say(f"  and {len(places) - _MOST_SHOWN:,} more, which --json lists")
    if run.undefined:
        say(f"Reads inside the sense margin, taken to be right: {run.undefined:,}.")
