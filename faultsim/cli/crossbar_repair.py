"""The `crossbar repair` and `crossbar yield` commands."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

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
from faultsim.cli.options import Json
from faultsim.cli.terminal import showing_progress
from faultsim.errors import InputError, quoted

if TYPE_CHECKING:
    from faultsim.memory.march.addressing import Shape

Spares = Annotated[
    int, typer.Option(metavar="N", min=0, max=999, help="Added to the array, after its own.")
]


def repair(
    circuit: CircuitOption,
    method: MethodOption,
    array: ArrayOption = None,
    fault: FaultOption = None,
    spare_rows: Spares = 0,
    spare_columns: Spares = 0,
    functional: Functional = False,
    margin: MarginOption = None,
    parameter: SetOption = None,
    option: OptionOption = None,
    as_json: Json = False,
) -> None:
    """Diagnose, repair with spares and monitored writes, and test again."""
    from faultsim.cli.crossbar_views import show_repair
    from faultsim.memory.march.addressing import Shape
    from faultsim.workflows.crossbar import repairing

    design = design_of(circuit, array, functional, margin, parameter, option)
    with showing_progress() as progress:
        spares = Shape(spare_rows, spare_columns)
        done = repairing.repair(design, method, fault or [], spares, progress)
    show_repair(done, as_json)


def yield_(
    circuit: CircuitOption,
    array: ArrayOption = None,
    rates: Annotated[
        str, typer.Option(metavar="LIST", help="The shares of cells that are defective.")
    ] = "0.5%,1%,2%,5%",
    spares: Annotated[
        str, typer.Option(metavar="LIST", help="Spare rows + spare columns.")
    ] = "0+0,1+1,2+2,4+4",
    trials: Annotated[
        int, typer.Option(metavar="N", min=1, max=10**7, help="Arrays for each point.")
    ] = 1000,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the random faults.")] = 1,
    parameter: SetOption = None,
    option: OptionOption = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PICTURE", help="Draw the curves.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Give the share of arrays that can be repaired, by defect rate and spares."""
    from faultsim.cli.crossbar_views import show_yields
    from faultsim.workflows.crossbar import repairing

    design = design_of(circuit, array, True, None, parameter, option)
    shares = list(dict.fromkeys(map(_rate, rates.split(","))))
    counts = list(dict.fromkeys(map(_spares, spares.split(","))))
    with showing_progress() as progress:
        found = repairing.yields(design, shares, counts, trials, seed, output, progress)
    show_yields(found, output, as_json)


def _rate(text: str) -> float:
    from faultsim.units import parse_ratio

    if not 0 <= (rate := parse_ratio(text)) <= 1:
        raise InputError(f"{quoted(text)} is not a defect rate.", "Give 0 to 1, or 0% to 100%.")
    return rate


def _spares(text: str) -> "Shape":
    from faultsim.memory.march.addressing import Shape

    if not (match := re.fullmatch(r"\s*([0-9]{1,3})\s*\+\s*([0-9]{1,3})\s*", text)):
        raise InputError(
            f"{quoted(text)} is not a number of spares.", "Write rows + columns, as in 0+0,2+1."
        )
    return Shape(int(match[1]), int(match[2]))
