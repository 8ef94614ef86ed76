"""The `crossbar` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from faultsim.cli.bist import bist
from faultsim.cli.crossbar_options import (
    ArrayOption,
    CircuitOption,
    FaultOption,
    Functional,
    MarginOption,
    MethodOption,
    OptionOption,
    SetOption,
    design_of,
)
from faultsim.cli.crossbar_repair import repair, yield_
from faultsim.cli.lut import lut
from faultsim.cli.options import Json, add_commands
from faultsim.cli.terminal import showing_progress

if TYPE_CHECKING:
    from faultsim.workflows.crossbar.stand import Design

crossbar = typer.Typer(
    help="Test, diagnose and repair a crossbar, many cells at a time.", rich_markup_mode=None
)

Pictures = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Save the regions and the tiling here."),
]


def test(
    circuit: CircuitOption,
    method: MethodOption,
    array: ArrayOption = None,
    fault: FaultOption = None,
    functional: Functional = False,
    margin: MarginOption = None,
    parameter: SetOption = None,
    option: OptionOption = None,
    output: Pictures = None,
    as_json: Json = False,
) -> None:
    """Say whether an array has a fault, and count the reads and writes."""
    design = design_of(circuit, array, functional, margin, parameter, option)
    _examine(design, method, fault or [], False, output, as_json)


def diagnose(
    circuit: CircuitOption,
    method: MethodOption,
    array: ArrayOption = None,
    fault: FaultOption = None,
    functional: Functional = False,
    margin: MarginOption = None,
    parameter: SetOption = None,
    option: OptionOption = None,
    output: Pictures = None,
    as_json: Json = False,
) -> None:
    """Find the place and the type of each fault."""
    design = design_of(circuit, array, functional, margin, parameter, option)
    _examine(design, method, fault or [], True, output, as_json)


def _examine(
    design: "Design",
    method: str,
    faults: list[str],
    diagnosing: bool,
    output: Path | None,
    as_json: bool,
) -> None:
    from faultsim.cli.crossbar_views import show_examined
    from faultsim.workflows.crossbar.testing import examine

    with showing_progress() as progress:
        examined = examine(design, method, faults, diagnosing, output, progress)
    show_examined(examined, as_json)


add_commands(crossbar, test, diagnose, repair, yield_, lut, bist)
