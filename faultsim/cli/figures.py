"""The `figures` command."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from faultsim.cli.options import DefectsOption, Jobs, Json, RunArgument
from faultsim.cli.terminal import print_json, say, showing_progress

_NAMES = (
    "fault-map, position-map, resistance, probability, waveforms, iv, coverage, space-coverage "
    "or schematic"
)


class Format(StrEnum):
    PDF = "pdf"
    SVG = "svg"
    PNG = "png"


class Width(StrEnum):
    COLUMN = "column"
    PAGE = "page"


def figures(
    run: RunArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="RUN/figures by default.")
    ] = None,
    formats: Annotated[
        list[Format] | None,
        typer.Option("--format", case_sensitive=False, help="All by default; may be repeated."),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help=f"{_NAMES}; may be repeated.")
    ] = None,
    defect: DefectsOption = None,
    width: Annotated[
        Width, typer.Option(case_sensitive=False, help="3.5 or 7.16 inches.")
    ] = Width.COLUMN,
    size: Annotated[str | None, typer.Option(metavar="X", help="The waveforms' size.")] = None,
    sequence: Annotated[
        str | None, typer.Option(metavar="S", help="The waveforms' sequence.")
    ] = None,
    test: Annotated[
        list[str] | None,
        typer.Option("--test", metavar="TEST", help="Add its coverage; may be repeated."),
    ] = None,
    faults: Annotated[
        str | None, typer.Option(metavar="SPACE", help="For space-coverage; static by default.")
    ] = None,
    all_sites: Annotated[
        bool, typer.Option("--all-sites", help="Mark the sites that were not swept too.")
    ] = False,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Draw a run's figures for a manuscript, as PDF, SVG and PNG."""
    from faultsim.campaign.store import RunFolder
    from faultsim.workflows.figures.drawing import draw_figures
    from faultsim.workflows.figures.study import Choices

    choices = Choices(
        only or (), defect or (), width, size, sequence, test or (), faults, all_sites, jobs
    )
    with showing_progress() as progress:
        done = draw_figures(RunFolder(run), output, formats or (), choices, progress)
    if as_json:
        print_json(asdict(done))
    else:
        if done.caution:
            say(done.caution, "")
        for saved in done.figures:
            others = "".join(f", {file.suffix}" for file in saved.files[1:])
            say(f"{saved.files[0]}{others}", f"  {saved.caption}")
        if done.left_out:
            say("", "Left out:", *(f"  {each.name}: {each.why}" for each in done.left_out))
    if any(each.solver_failure for each in done.left_out):
        raise typer.Exit(1)
