"""The `crossbar lut` command."""

from typing import Annotated

import typer

from faultsim.cli.crossbar_options import (
    ArrayOption,
    CircuitOption,
    FaultOption,
    Functional,
    MarginOption,
    OptionOption,
    SetOption,
    design_of,
)
from faultsim.cli.options import Json
from faultsim.cli.terminal import say, showing_progress


def lut(
    gate: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Program this NCL gate, as in TH23, and keep it."),
    ] = None,
    contents: Annotated[
        str | None,
        typer.Option(metavar="BITS", help="Program these rows, as in 0011,0101, and keep them."),
    ] = None,
    fault: FaultOption = None,
    infer: Annotated[
        bool, typer.Option("--infer", help="Get each second half's current by subtraction.")
    ] = False,
    unchecked: Annotated[
        bool, typer.Option("--unchecked", help="Go on even if a good array does not add up.")
    ] = False,
    circuit: CircuitOption = "mlut",
    array: ArrayOption = None,
    functional: Functional = False,
    margin: MarginOption = None,
    parameter: SetOption = None,
    option: OptionOption = None,
    as_json: Json = False,
) -> None:
    """Diagnose a look-up table by divide and conquer, before or after it is programmed."""
    from faultsim.cli.crossbar_views import show_examined
    from faultsim.workflows.crossbar.lut import examine_table, read_contents

    design = design_of(circuit, array, functional, margin, parameter, option)
    held = read_contents(gate, contents)
    with showing_progress() as progress:
        examined = examine_table(design, held, fault or [], infer, not unchecked, progress)
    show_examined(examined, as_json)
    if not as_json and not examined.details["trusted"]:
        say("A good array's currents do not add up, so this diagnosis may be wrong.")
    elif not as_json and held:
        say("A fault that agrees with its cell's content cannot show in a programmed table.")
