"""The `reproduce` command."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from faultsim.cli.options import Jobs, Json
from faultsim.cli.terminal import print_json, say, showing_progress, warn


def reproduce(
    paper: Annotated[
        str | None, typer.Argument(metavar="[PAPER]", help="As in xun2024; all by default.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Keep the report and the runs here; ./reproduction if no paper is named.",
        ),
    ] = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Compute the papers' claims again, and write a report that sets them beside their values."""
    from faultsim.cli.views import show_table
    from faultsim.papers import reproducing
    from faultsim.papers.report import by_paper, notes_of

    with showing_progress() as progress:
        found = reproducing.reproduce(paper, output, jobs, progress)
    unfinished = [study for study in found.studies if study.problem]
    if as_json:
        claims = [
            {"source": study.source, "study": study.title, **asdict(claim)}
            | {"figure": found.figure_of(claim)}
            for study in found.studies
            for claim in study.claims
        ]
        failed = [{"source": s.source, "study": s.title, "why": s.problem} for s in unfinished]
        print_json({"claims": claims, "report": found.report, "unfinished": failed})
    else:
        for name, studies in by_paper(found.studies).items():
            own = [claim for study in studies for claim in study.claims]
            (verdicts, notes), counts = notes_of(own), Counter(claim.verdict for claim in own)
            tally = ", ".join(f"{count} x {verdict}" for verdict, count in counts.items())
            say(f"{name}: {tally or 'no claim was computed'}", "")
            rows = ([c.claim, c.paper, c.measured, v] for c, v in zip(own, verdicts, strict=True))
            show_table(["claim", "paper", "ours", "verdict"], rows)
            say("", *notes, "")
        say(f"The report is {found.report}" if found.report else "Give -o DIR to keep a report.")
    for study in unfinished:
        warn(f"{study.source}, {study.title}: {study.problem}")
    if found.errors:
        raise typer.Exit(max(error.exit_status for error in found.errors))
