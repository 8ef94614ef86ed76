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


def schema(
    file: Annotated[Format, typer.Argument(case_sensitive=False)], as_json: Json = False
) -> None:
    """Print the JSON Schema of a YAML file, for an editor."""
    from faultsim.workflows.schemas.formats import schema_text

    print(schema_text(file.value), end="")
