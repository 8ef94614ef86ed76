"""Arguments that the `crossbar` commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

from faultsim.errors import InputError, quoted

if TYPE_CHECKING:
    from faultsim.workflows.crossbar.stand import Design

CircuitOption = Annotated[
    str, typer.Option(metavar="NAME", help="A bundled circuit, as mlc-crossbar, or a folder.")
]
MethodOption = Annotated[
    str, typer.Option(metavar="M", help="march, sneak-path, hybrid or divide-and-conquer.")
]
ArrayOption = Annotated[
    str | None, typer.Option(metavar="RxC", help="As in 8x4; the circuit's own by default.")
]
FaultOption = Annotated[
    list[str] | None,
    typer.Option(metavar="TYPE@ROW,COLUMN", help="Inject this, as in SA0@2,1; may be repeated."),
]
Functional = Annotated[
    bool, typer.Option("--functional", help="Use the fast functional memory, not the netlist.")
]
MarginOption = Annotated[
    str | None,
    typer.Option(metavar="X", help="The least current that is sensed; 0.12uA for sneak paths."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change one of the circuit's parameters."),
]
OptionOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=CHOICE", help="Choose among the circuit's options."),
]


def design_of(
    circuit: str,
    array: str | None,
    functional: bool,
    margin: str | None,
    parameters: list[str] | None,
    options: list[str] | None,
) -> "Design":
    from faultsim.memory.march.addressing import parse_shape
    from faultsim.units import parse_quantity
    from faultsim.workflows.crossbar.stand import Design

    amperes = None if margin is None else parse_quantity(margin, "A")
    if amperes is not None and amperes <= 0:
        raise InputError(f"a margin cannot be {quoted(margin)}.", "Give one above 0, as in 0.12uA.")
    return Design(
        circuit,
        None if array is None else parse_shape(array),
        functional,
        amperes,
        {name: parse_quantity(value) for name, value in _pairs(parameters, "--set").items()},
        {name: value.lower() for name, value in _pairs(options, "--option").items()},
    )


def _pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} cannot take {quoted(text)}.", f"Write {flag} NAME=VALUE.")
        found[name.lower()] = value
    return found
