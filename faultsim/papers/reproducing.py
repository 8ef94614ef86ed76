"""`reproduce`: doing the studies that a folder lacks, and keeping its report up to date."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from faultsim.campaign.lock import holding
from faultsim.campaign.store import MARKER
from faultsim.errors import FaultsimError, InputError, Location
from faultsim.files import check_folder
from faultsim.papers.catalogue import PAPERS, paper_named
from faultsim.papers.claims import Claim
from faultsim.papers.ledger import STUDIES, Ledger
from faultsim.papers.report import SHARED_NAMES, write_report
from faultsim.papers.studies import Study
from faultsim.papers.workspace import Workspace
from faultsim.workflows.progress import Progress

DEFAULT_FOLDER = Path("reproduction")


@dataclass(frozen=True)
class Reproduction:
    """`report` is the HTML file, or None if nothing was kept."""

    studies: list[Study]
    report: Path | None
    errors: list[FaultsimError]

    def figure_of(self, claim: Claim) -> Path | None:
        return self.report.with_name(claim.figure) if self.report and claim.figure else None


def reproduce(
    paper: str | None, output: Path | None, jobs: int | None, progress: Progress
) -> Reproduction:
    """One paper, or all. Without `output`, all go to `DEFAULT_FOLDER` and one is not kept."""
    only = None if paper is None else paper_named(paper)
    if only and not output:
        with tempfile.TemporaryDirectory(prefix="faultsim-") as folder:
            found = _reproduce(only, Path(folder), jobs, progress, lasting=False)
        return Reproduction(found.studies, None, found.errors)
    _check_destination(output or DEFAULT_FOLDER, chosen=output is not None)
    return _reproduce(only, output or DEFAULT_FOLDER, jobs, progress, lasting=True)


def _reproduce(
    only: str | None, folder: Path, jobs: int | None, progress: Progress, lasting: bool
) -> Reproduction:
    names, ledger, errors = [only] if only else list(PAPERS), Ledger(folder), []
    (folder / STUDIES).mkdir(parents=True, exist_ok=True)
    with holding(folder / STUDIES):
        studies = [ledger.recall(name, title) for name in names for title in PAPERS[name].studies]
        if done := sum(study.resumed for study in studies):
            progress.notice(f"Resuming: {done} of {len(studies)} studies are done already.")
        # Written now and after each study, so that even a kill leaves a report that is true.
        report = write_report(studies, ledger.tools, folder, only)
        for name in names:
            with Workspace(folder, jobs, progress) as workspace:
                for number, study in enumerate(studies, 1):
                    if study.source != name or study.resumed:
                        continue
                    progress.notice(f"Study {number} of {len(studies)}, {name}: {study.title}")
                    try:
                        _compute(study, workspace, ledger)
                    except FaultsimError as error:
                        study.problem = f"It failed: {error}"
                        errors.append(error)
                        # Its ngspice may be what failed.
                        workspace.forget()
                    except KeyboardInterrupt:
                        study.problem = study.problem and "It was interrupted."
                        if lasting:
                            progress.notice(f"The finished studies are in {report}.")
                        raise
                    finally:
                        write_report(studies, ledger.tools, folder, only)
    return Reproduction(studies, report, errors)


def _compute(study: Study, workspace: Workspace, ledger: Ledger) -> None:
    workspace.captions.clear()
    workspace.tables.clear()
    study.claims = tuple(PAPERS[study.source].studies[study.title](workspace))
    study.captions, study.problem = tuple(workspace.captions.items()), ""
    ledger.keep(study, workspace.tables)


def _check_destination(folder: Path, chosen: bool) -> None:
    """A folder that the user has `chosen` may hold other files, unless they would be lost."""
    check_folder(folder)
    if not folder.exists() or (folder / STUDIES / MARKER).is_file():
        return
    others = sorted(each.name for each in folder.iterdir())
    if chosen:
        others = [name for name in others if name in (*SHARED_NAMES, STUDIES, MARKER)]
    if others := [name for name in others if not name.startswith(tuple(PAPERS))]:
        raise InputError(
            f"this folder holds {others[0]}, which `reproduce` did not write, so nothing was "
            "written.",
            "Give -o a new or empty folder.",
            Location(str(folder)),
        )
