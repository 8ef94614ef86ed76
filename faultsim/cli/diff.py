"""`faultsim diff`."""

import gc
from pathlib import Path
from typing import Annotated

import typer

from faultsim.cli.options import Json
from faultsim.cli.terminal import print_long_json


def diff(
    old: Annotated[Path, typer.Argument(metavar="RUN", help="The old run's folder.")],
    new: Annotated[Path, typer.Argument(metavar="RUN", help="The new run's folder.")],
    as_json: Json = False,
) -> None:
    """Say which faults appear, vanish or move between runs."""
    from faultsim.campaign.store import RunFolder
    from faultsim.workflows.diff import comparing

    # Millions of small tuples stay alive here, and searching them for cycles takes a third longer.
    gc.disable()
    try:
        found = comparing.diff(RunFolder(old), RunFolder(new))
        if as_json:
            from faultsim.cli.diff_json import difference_json

            print_long_json(difference_json(found))
        else:
            from faultsim.cli.diff_views import show_difference

            show_difference(found)
    finally:
        gc.enable()
    raise typer.Exit(0 if found.same else 1)
