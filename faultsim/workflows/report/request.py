"""What a report is to hold, and where it goes; checked before any work is done."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from faultsim.campaign.store import DICTIONARY, INPUTS, RECORD, UNVERIFIED, RunFolder
from faultsim.errors import InputError, Location, did_you_mean, quoted
from faultsim.files import check_file

SUFFIXES = {"html": ".html", "latex": ".tex", "md": ".md", "csv": ".csv", "json": ".json"}
_SPELLINGS = {"htm": "html", "tex": "latex", "markdown": "md"}

PARTS = (
    *("summary", "faults", "hard", "models", "defect-free"),
    *("coverage", "signatures", "features", "methods"),
)


@dataclass(frozen=True)
class ReportRequest:
    """`only` names parts, and is empty for all that apply."""

    format: str
    only: Sequence[str] = ()
    tests: Sequence[str] = ()
    library: bool = False
    signatures: str | None = None
    features: bool = False
    waveforms: int | None = None

    def __post_init__(self) -> None:
        for part in (part for part in self.only if part not in PARTS):
            raise InputError(
                f"a report has no part {quoted(part)}.{did_you_mean(part, PARTS)}",
                f"The parts are: {', '.join(PARTS)}.",
            )
        if self.format == "csv" and (self.only or self.simulated):
            raise InputError(
                "a CSV report holds the dictionary's rows and no other table.",
                "Leave the tables' options out, or choose another format.",
            )
        for part, option in (("coverage", "--test"), ("signatures", "--signatures")):
            if part in self.only and part not in self.simulated:
                raise InputError(f"the {part} table needs a test.", f'Add {option} "March C-".')

    @property
    def simulated(self) -> list[str]:
        """The parts that were asked for and need ngspice."""
        asked = {
            "coverage": self.tests or self.library,
            "signatures": self.signatures is not None,
            "features": self.features or "features" in self.only,
        }
        return [part for part, wanted in asked.items() if wanted]

    def wants(self, part: str) -> bool:
        return not self.only or part in self.only


def format_of(name: str | None, output: Path | None) -> str:
    """By its name, or else by the file's, or else HTML."""
    by_suffix = output and not output.is_dir() and output.suffix[1:]
    given = (name if name is not None else by_suffix or "html").strip().lower()
    if (known := _SPELLINGS.get(given, given)) in SUFFIXES:
        return known
    raise InputError(
        f"a report has no format {quoted(given)}.{did_you_mean(given, SUFFIXES)}",
        f"Give --format one of: {', '.join(SUFFIXES)}. `faultsim figures` draws PDF, SVG and PNG.",
    )


def target_of(folder: RunFolder, output: Path, form: str) -> Path:
    """In a folder, the file is called report."""
    target = output / f"report{SUFFIXES[form]}" if output.is_dir() else output
    check_file(target)
    run, real = (Path(os.path.realpath(path)) for path in (folder.path, target))
    if any(real.is_relative_to(run / n) for n in (DICTIONARY, UNVERIFIED, RECORD, INPUTS, "tasks")):
        raise InputError(
            "this belongs to the run, and a report would damage it.",
            "Give -o another name.",
            Location(str(target)),
        )
    return target
