"""The table of commands. Each takes its arguments, calls a workflow, and shows the result."""

from typing import Annotated

import typer

from faultsim.cli.crossbar import crossbar
from faultsim.cli.diagnosis import algorithms, diagnose, signatures
from faultsim.cli.diff import diff
from faultsim.cli.figures import figures
from faultsim.cli.iv import iv
from faultsim.cli.march import march
from faultsim.cli.options import add_commands
from faultsim.cli.points import explain, netlist
from faultsim.cli.report import report
from faultsim.cli.reproduce import reproduce
from faultsim.cli.running import merge, run, status, verify
from faultsim.cli.schema import schema
from faultsim.cli.starting import init, list_, plan
from faultsim.cli.tooling import doctor, setup
from faultsim.version import __version__

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"faultsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Inject defects into a memristive memory, simulate them in ngspice, and name the faults."""


add_commands(app, doctor, setup, init, list_, schema, plan, run, merge, status, verify)
add_commands(app, netlist, explain, diff, report, figures)
add_commands(app, signatures, diagnose, algorithms, iv, reproduce)
app.add_typer(march, name="march")
app.add_typer(crossbar, name="crossbar")
