"""Where a paper's runs, tables and figures go, and what its studies share."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from faultsim.assets import bundled, bundled_campaigns
from faultsim.campaign.store import RunFolder
from faultsim.errors import SolverError
from faultsim.papers.claims import Claim
from faultsim.sheets import write_sheet
from faultsim.workflows.crossbar.stand import Design, Stand, open_stand
from faultsim.workflows.engines import on_cores
from faultsim.workflows.planning import load_campaign
from faultsim.workflows.progress import Progress
from faultsim.workflows.running import execute_on
from faultsim.workflows.runs import require_finished

_T = TypeVar("_T")


class Workspace(ExitStack):
    """`captions` and `tables` name the files that were written since they were last cleared."""

    def __init__(self, folder: Path, jobs: int | None, progress: Progress) -> None:
        super().__init__()
        self.folder, self.jobs, self.progress = folder, jobs, progress
        self.captions: dict[str, str] = {}
        self.tables: list[str] = []
        self.run = cache(self._run)
        self._shared: dict[object, Any] = {}

    def shared(self, make: Callable[["Workspace"], _T]) -> _T:
        """What `make` gave the first study that asked."""
        if make not in self._shared:
            self._shared[make] = make(self)
        made: _T = self._shared[make]
        return made

    def forget(self) -> None:
        """Close what is shared, so that the next study makes its own."""
        self._shared.clear()
        self.close()

    def stand(self, design: Design) -> Stand:
        """With the bundled circuit, whatever folders the working directory has."""
        design = replace(design, circuit=str(bundled("circuit")[design.circuit]))
        return self.enter_context(open_stand(design, self.progress))

    def shown(
        self, claims: Iterable[Claim], name: str, caption: str, draw: Callable[[Path], None]
    ) -> list[Claim]:
        """Draw a figure, and point the claims to it."""
        draw(self.folder / (figure := f"{name}.png"))
        self.captions[figure] = caption
        return [replace(claim, figure=figure) for claim in claims]

    def tabulate(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        write_sheet(self.folder / name, columns, rows)
        self.tables.append(name)

    def _run(self, campaign: str) -> RunFolder:
        """Run or resume a bundled campaign. No claim is built on an unsolved point."""
        loaded, output = load_campaign(bundled_campaigns()[campaign]), self.folder / campaign
        # A run counts the check of a single cell toward whatever stage is open.
        self.progress.begin("cells checked", 1)
        folder = execute_on(on_cores(self.jobs), loaded, output, False, self.progress, retry=True)
        require_finished(folder, tally := folder.tally())
        if tally.solver_failures:
            raise SolverError("\n  ".join([f"{campaign} has solver failures:", *tally.problems]))
        return folder
