"""`schema`: what an editor needs to check and complete the YAML files."""

from enum import StrEnum
from typing import Annotated

import typer

from faultsim.cli.options import Json


class Format(StrEnum):
    CAMPAIGN = "campaign"
    CIRCUIT = "circuit"
    DEVICE = "device"
    FAULTS = "faults"
    CLUSTER = "cluster"


_WHAT = f"{', '.join(Format)}."


def schema(
    file: Annotated[Format, typer.Argument(metavar="WHAT", case_sensitive=False, help=_WHAT)],
    as_json: Json = False,
) -> None:
    """Print the JSON Schema of a YAML file, for an editor."""
    from faultsim.workflows.schemas.formats import schema_text

    print(schema_text(file.value), end="")
