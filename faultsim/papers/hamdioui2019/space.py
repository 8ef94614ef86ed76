"""The compute fault space, which Hamdioui 2019 leaves open: which of its primitives occur."""

import csv
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from faultsim.files import replacing
from faultsim.memory.compute import ComputePrimitive, fault_space
from faultsim.memory.dictionary import Row
from faultsim.memory.sequences import COMPUTE
from faultsim.papers.claims import Claim, qualitative
from faultsim.papers.hamdioui2019.sizes import listed


class Entry(NamedTuple):
    """The defects that give a primitive, and those that do so where no memory sequence fails."""

    primitive: ComputePrimitive
    defects: list[str]
    compute_only: list[str]


Space = dict[str, list[Entry]]


def tabulate(rows: Iterable[Row], harmless: Container[str]) -> Space:
    """Every primitive of each operation, whether it occurs or not.

    `fails_in` knows only of sequences on the defective cell. So a defect in the array counts as
    compute-only if it is also `harmless` under memory sequences on the cells around it.
    """
    found: dict[str | None, list[Row]] = defaultdict(list)
    for row in rows:
        found[row.fp].append(row)

    def entry(primitive: ComputePrimitive) -> Entry:
        causes = found[str(primitive)]
        alone = {
            row.defect
            for row in causes
            if row.fails_in == "compute" and (row.row is None or row.defect in harmless)
        }
        return Entry(primitive, sorted({row.defect for row in causes}), sorted(alone))

    return {operation.upper(): list(map(entry, fault_space(operation))) for operation in COMPUTE}


def summarise(space: Space) -> Iterator[Claim]:
    for operation, entries in space.items():
        occurring = [each for each in entries if each.defects]
        defects = {defect for each in occurring for defect in each.defects}
        yield qualitative(
            f"Defects give fault primitives of {operation}",
            "the fault space is an open question",
            f"{len(occurring)} of {len(entries)} "
            f"({listed({each.primitive.family for each in occurring})}), "
            f"from {len(defects)} defects; "
            f"{sum(bool(each.compute_only) for each in entries)} where no memory sequence fails",
            bool(occurring),
            "None of the defects that we tried gives one.",
        )


def write_space(space: Space, target: Path) -> None:
    with replacing(target) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("operation", "fp", "name", "detectability", "defects", "compute_only"))
        writer.writerows(
            (operation, fp, fp.name, fp.detectability, " ".join(defects), " ".join(alone))
            for operation, entries in space.items()
            for fp, defects, alone in entries
        )
