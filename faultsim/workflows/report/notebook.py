"""Reports from Python: a run as a notebook shows it, and as a file."""

from pathlib import Path

from faultsim.campaign.store import FAULT_MAP, RunFolder
from faultsim.report.document.html import fragment
from faultsim.report.document.model import Block, Caution, Heading, Picture
from faultsim.report.fault_tables import class_table
from faultsim.report.findings import findings_of
from faultsim.workflows.progress import Progress
from faultsim.workflows.report.reporting import Report, shortened
from faultsim.workflows.report.request import ReportRequest, format_of, target_of

_MOST_ROWS = 60
_STYLE = (
    "<style>.faultsim th, .faultsim td { text-align: left !important; } "
    ".faultsim img { max-width: min(100%, 44em); }</style>"
)


def run_html(folder: RunFolder) -> str:
    findings, picture = findings_of(folder), folder.path / FAULT_MAP
    blocks: list[Block] = [
        Heading(folder.name, 3),
        *map(Caution, findings.cautions()),
        *findings.summary(),
    ]
    if table := class_table(findings):
        blocks.append(shortened(table, _MOST_ROWS))
    if findings.tally.complete and picture.is_file():
        blocks.append(Picture("fault-map", "The fault map.", picture, FAULT_MAP))
    # The other classes keep MathJax from setting what stands between dollar signs.
    return f'<div class="faultsim tex2jax_ignore mathjax_ignore">{_STYLE}{fragment(blocks)}</div>'


def save_report(folder: RunFolder, output: Path, name: str | None) -> Path:
    form, progress = format_of(name, output), Progress()
    target = target_of(folder, output, form)
    report = Report(findings_of(folder), ReportRequest(form), None, progress)
    report.save(target)
    for caution in report.cautions():
        progress.notice(caution)
    return target
