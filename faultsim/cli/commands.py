"""Arguments in, a workflow called, its result out."""

import shlex
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from faultsim.cli.crossbar import crossbar
from faultsim.cli.diagnosis import algorithms, diagnose, signatures
from faultsim.cli.diff import diff
from faultsim.cli.figures import figures
from faultsim.cli.iv import iv
from faultsim.cli.march import march
from faultsim.cli.options import (
    AfterOption,
    BackgroundOption,
    CampaignArgument,
    CellOption,
    CornerOption,
    DefectOption,
    FlipOption,
    Jobs,
    Json,
    OnOption,
    RowsOption,
    RunArgument,
    SampleOption,
    SecondOption,
    SequenceOption,
    SizeOption,
    StrikesOption,
)
from faultsim.cli.report import report
from faultsim.cli.reproduce import reproduce
from faultsim.cli.running import merge, run, status
from faultsim.cli.schema import schema
from faultsim.cli.terminal import print_json, say, showing_progress, warn
from faultsim.errors import InputError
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


@app.command()
def doctor(as_json: Json = False) -> None:
    """Check the toolchain, and say how to mend it."""
    from faultsim.cli import views
    from faultsim.spice.cache import cache_folder
    from faultsim.workflows import tooling

    found = tooling.doctor()
    if as_json:
        missing = dict.fromkeys(("executable", "library", "version", "osdi"))
        report = asdict(found)
        print_json(report | {"ngspice": report["ngspice"] or missing, "cache": cache_folder()})
    else:
        views.show_diagnosis(found, cache_folder())
    raise typer.Exit(0 if found.usable else 3)


@app.command()
def setup(as_json: Json = False) -> None:
    """Fetch a private ngspice if the system's is missing or too old."""
    from faultsim.workflows import tooling

    with showing_progress() as progress:
        ngspice = tooling.setup(progress)
    if as_json:
        print_json({"ngspice": asdict(ngspice)})
    else:
        say(f"ngspice {ngspice.version} is at {ngspice.executable}")


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")],
    circuit: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A bundled name, or a folder.", show_default="1t1r"),
    ] = None,
    from_netlist: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draft the circuit from a SPICE deck.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A bundled name, a folder, or a model's own file."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a campaign, with a circuit and a device to edit."""
    from faultsim.workflows import starting

    if from_netlist is None:
        started = starting.init(folder, "1t1r" if circuit is None else circuit, device)
    elif circuit is None:
        started = starting.init_from_netlist(folder, from_netlist, device)
    else:
        raise InputError("--circuit and --from-netlist both give the circuit.", "Use one of them.")
    files, confirm, guesses, notices = started
    for notice in notices:
        warn(notice)
    campaign = folder / "campaign.yaml"
    if as_json:
        print_json({"campaign": campaign, "files": files, "confirm": [*guesses, *confirm]})
    elif confirm or guesses:
        plan = shlex.join(["faultsim", "plan", str(campaign)])
        say(*files)
        for name, notes in (("circuit", guesses), ("device", confirm)):
            if notes:
                say(f"Confirm in {folder / name / name}.yaml:", *(f"  {note}" for note in notes))
        fill = f"fill in what {folder / 'circuit/circuit.yaml'} marks FILL IN, then "
        say(f"Next: {fill if guesses else ''}{plan}")
    else:
        run = shlex.join(["faultsim", "run", str(campaign), "-o", str(folder / "run")])
        say(*files, f"Next: {run}")


class Listed(StrEnum):
    CIRCUITS = "circuits"
    DEVICES = "devices"
    DEFECTS = "defects"
    CAMPAIGNS = "campaigns"
    TESTS = "tests"
    SITES = "sites"


@app.command("list")
def list_(
    what: Annotated[Listed, typer.Argument(case_sensitive=False)],
    campaign: Annotated[
        str | None, typer.Argument(metavar="[CAMPAIGN]", help="For sites or defects.")
    ] = None,
    cell: CellOption = None,
    as_json: Json = False,
) -> None:
    """List what is bundled, or a campaign's sites."""
    from faultsim.campaign.campaign import resolve_campaign
    from faultsim.cli import views
    from faultsim.workflows import listing, points

    if what is not Listed.SITES and cell is not None:
        raise InputError("--cell is for `list sites` only.", "Leave it out.")
    if what is not Listed.DEFECTS and (what is Listed.SITES) != (campaign is not None):
        raise InputError(
            "`list sites` needs a campaign, `list defects` may take one, and the others take none.",
            "Write `faultsim list sites campaign.yaml`.",
        )
    resolved = None if campaign is None else resolve_campaign(campaign)
    if what is Listed.DEFECTS:
        entries = listing.list_kinds(resolved)
    elif resolved:
        entries = listing.list_sites(resolved, points.choose_cell(resolved, cell))
    elif what is Listed.CAMPAIGNS:
        entries = listing.list_campaigns()
    elif what is Listed.TESTS:
        entries = listing.list_tests()
    else:
        entries = listing.list_bundled("circuit" if what is Listed.CIRCUITS else "device")
    if as_json:
        print_json({what.value: entries})
    elif what is Listed.DEFECTS:
        views.show_kinds(entries)
    elif what is Listed.SITES:
        views.show_sites(entries)
    elif what is Listed.TESTS:
        rows = ([e["name"], f"{e['length']}n", e["test"], e["source"]] for e in entries)
        views.show_table(["name", "length", "test", "source"], rows)
    else:
        views.show_table(["name", "description"], ([e["name"], e["description"]] for e in entries))


@app.command()
def plan(campaign: CampaignArgument, jobs: Jobs = None, as_json: Json = False) -> None:
    """Validate a campaign, and estimate its cost."""
    from faultsim.cli import views
    from faultsim.workflows import planning

    with showing_progress() as progress:
        result = planning.plan(planning.load_campaign(campaign), jobs, progress)
    if as_json:
        print_json(asdict(result))
    else:
        views.show_plan(result)


app.command()(run)
app.command()(merge)
app.command()(status)
app.command()(diff)


@app.command()
def verify(
    run: RunArgument,
    sample: Annotated[int, typer.Option(min=0, help="Random points, besides the edges.")] = 300,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Simulate range edges and a sample again with plain `ngspice -b`."""
    from faultsim.campaign.store import RunFolder
    from faultsim.workflows import verifying

    with showing_progress() as progress:
        result = verifying.verify(RunFolder(run), sample, jobs, progress)
    if as_json:
        print_json(asdict(result))
    else:
        counts = f"{result.mismatches:,} mismatches, {result.solver_failures:,} solver failures"
        say(*result.problems, f"{result.checked:,} points checked: {counts}.")
    raise typer.Exit(1 if result.mismatches or result.solver_failures else 0)


@app.command()
def netlist(
    campaign: CampaignArgument,
    sequence: SequenceOption,
    defect: DefectOption = None,
    size: SizeOption = None,
    cell: CellOption = None,
    background: BackgroundOption = None,
    corner: CornerOption = None,
    sample: SampleOption = None,
    strikes: StrikesOption = None,
    on: OnOption = None,
    flip: FlipOption = None,
    rows: RowsOption = None,
    second: SecondOption = None,
    after: AfterOption = None,
    behavioural: Annotated[
        bool, typer.Option("--behavioural", help="Use the twin, for a deck that needs no OSDI.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Print one point as a deck that `ngspice -b` runs from any folder."""
    from faultsim.campaign.campaign import resolve_campaign
    from faultsim.workflows import explaining, points

    with showing_progress() as progress:
        request = points.PointRequest(
            defect,
            size,
            sequence,
            cell,
            background,
            corner,
            sample,
            strikes,
            on,
            flip,
            rows,
            second,
            after,
        )
        deck = explaining.deck_text(resolve_campaign(campaign), request, behavioural, progress)
    if as_json:
        print_json({"deck": deck})
    else:
        print(deck, end="")


@app.command()
def explain(
    run: RunArgument,
    sequence: SequenceOption,
    defect: DefectOption = None,
    size: SizeOption = None,
    cell: CellOption = None,
    background: BackgroundOption = None,
    corner: CornerOption = None,
    sample: SampleOption = None,
    strikes: StrikesOption = None,
    on: OnOption = None,
    flip: FlipOption = None,
    rows: RowsOption = None,
    second: SecondOption = None,
    after: AfterOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PICTURE", help="By default, in RUN/explain."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show one point's waveforms and verdict beside the good circuit's."""
    from faultsim.campaign.store import RunFolder
    from faultsim.cli import views
    from faultsim.workflows import explaining, points

    with showing_progress() as progress:
        request = points.PointRequest(
            defect,
            size,
            sequence,
            cell,
            background,
            corner,
            sample,
            strikes,
            on,
            flip,
            rows,
            second,
            after,
        )
        result = explaining.explain(RunFolder(run), request, output, progress)
    if as_json:
        findings = [finding._asdict() for finding in result.verdict]
        # A weak cell with a flipped neighbour is a fault first.
        first = min(findings, key=lambda finding: finding["fp"] is None, default=None)
        none = {"outcome": "fault-free", "fp": None, "name": None, "detectability": None}
        print_json({**none, **(first or {}), **asdict(result), "verdict": findings})
    else:
        views.show_explanation(result)


app.command()(report)
app.command()(figures)
app.add_typer(march, name="march")
app.add_typer(crossbar, name="crossbar")
app.command()(signatures)
app.command()(diagnose)
app.command()(algorithms)
app.command()(reproduce)
app.command()(schema)
app.command()(iv)
