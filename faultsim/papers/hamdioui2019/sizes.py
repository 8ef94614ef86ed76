"""Faults and their sizes, as the claims about Hamdioui 2019 print them."""

from collections.abc import Iterable

from faultsim.devices.defects import format_size
from faultsim.memory.dictionary import Row


def listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)) or "none"


def sizes(rows: list[Row] | None) -> str:
    if not rows:
        return "at no size"
    ends = min(row.size_from for row in rows), max(row.size_to for row in rows)
    return " - ".join(dict.fromkeys(format_size(size, rows[0].unit) for size in ends))
