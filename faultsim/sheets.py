"""Writing CSV in which text stays text when a spreadsheet opens it."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from faultsim.files import replacing
from faultsim.units import format_number


def sheet_text(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """None is an empty cell, a list is its words, and a float keeps every digit."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def sheet_bytes(text: str) -> bytes:
    """Excel reads accents as UTF-8 only after a byte order mark, which plain ASCII can spare."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def write_sheet(path: Path, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(sheet_bytes(sheet_text(columns, rows)))


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = " ".join(value)
    if isinstance(value, str):
        # Before Python 3.13 the writer does not quote a carriage return, which would end the row.
        text = value.replace("\r\n", "\n").replace("\r", "\n")
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return plain_cell(value)


def plain_cell(value: object) -> object:
    """Numbers and truth values as every table of ours writes them. Text is left as it is."""
    if isinstance(value, bool):
        return str(value).lower()
    return format_number(value) if isinstance(value, float) else value
