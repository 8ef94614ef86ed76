"""`diagnose -o`: every finding as a table, the Pareto chart and the fail bitmap."""

from pathlib import Path

from faultsim.errors import InputError
from faultsim.files import check_folder
from faultsim.workflows.diagnosis.diagnosing import Diagnosed
from faultsim.workflows.diagnosis.tables import FINDING_COLUMNS, finding_rows, write_records

FINDINGS, PARETO, BITMAP = "findings.csv", "pareto.png", "bitmap.png"


def check_output(folder: Path, log: Path) -> None:
    check_folder(folder)
    if (folder / FINDINGS).resolve() == log.resolve():
        raise InputError("the findings would replace the log.", "Give -o another folder.")


def save(found: Diagnosed, folder: Path) -> list[Path]:
    from faultsim.report.figures.dies import draw_bitmap, draw_pareto

    folder.mkdir(parents=True, exist_ok=True)
    findings, dies = found.findings, len(found.dies)
    write_records(
        folder / FINDINGS, FINDING_COLUMNS, finding_rows(found, findings) if findings else ()
    )
    unknown = int((~findings.is_known).sum()) if findings else 0
    draw_pareto(findings.by_kind() if findings else [], unknown, found.steps, dies, folder / PARETO)
    cells = findings.cells if findings else None
    bitmap = folder / BITMAP
    draw_bitmap(
        cells.row if cells else [], cells.column if cells else [], found.shape, dies, bitmap
    )
    return [folder / name for name in (FINDINGS, PARETO, BITMAP)]
