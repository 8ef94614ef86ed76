"""Reading a run folder, or a shard of one. docs/formats.md gives the layout."""

import hashlib
import json
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from faultsim.arrays.array import Addressing
from faultsim.base.errors import InputError, Location, MismatchError, quoted
from faultsim.base.files import digest
from faultsim.base.units import format_number
from faultsim.campaign.results import (
    Span,
    TaskResult,
    Uncertain,
    decode,
    decode_chances,
    decode_spans,
    kind_of,
)
from faultsim.campaign.schema import MAX_SAMPLES
from faultsim.faults.dictionary import NOT_JUDGED, ComputeRow, Row

MAX_SHARDS = 100_000
FORMAT = 2
MARKER = ".faultsim-run"
RECORD = "run.json"
INPUTS = "inputs"
DICTIONARY = "dictionary.csv"
UNVERIFIED = "dictionary.unverified.csv"
FAULT_MAP = "fault-map.png"
POSITION_MAP = "position-map.png"
EXPLAIN = "explain"
FIGURES = "figures"
SIGNATURES = "signatures"
CLUSTER = "cluster"
# Tasks that differ only in their sequences or samples are a family, and their ids begin alike.
FAMILY_DIGITS = 16
_T = TypeVar("_T")
_DAMAGE = (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError)


class Shard(NamedTuple):
    """Part `number` of `total`, counted from 1."""

    number: int
    total: int

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    @classmethod
    def parse(cls, given: str | tuple[int, int]) -> Self:
        """Read a shard from "3/20" or (3, 20)."""
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if not (found and 1 <= int(found[1]) <= int(found[2]) <= MAX_SHARDS):
            raise InputError(
                f"{quoted(text)} is not a shard.",
                f"Write K/N, as in 3/20, with K from 1 to N and N at most {MAX_SHARDS:,}. "
                "Number the job array from 1.",
            )
        return cls(int(found[1]), int(found[2]))

    def holds(self, task: str, batch: int = 0) -> bool:
        """Tell whether a task is this shard's. Its family decides, so an edit does not move it."""
        return (int(task[:12], 16) + batch) % self.total == self.number - 1


@dataclass
class Tally:
    """How far a run has come. `problems` holds the first few failures and mismatches."""

    name: str
    points: int
    tasks: int
    points_done: int = 0
    tasks_done: int = 0
    tasks_damaged: int = 0
    rows: int = 0
    simulations: int = 0
    solver_seconds: float = 0.0
    solver_failures: int = 0
    retries: int = 0
    spot_checked: int = 0
    mismatches: int = 0
    tasks_redone: int = 0
    edges_checked: int = 0
    sizes_refined: int = 0
    sizes_tested: int = 0
    sizes_added: int = 0
    complete: bool = False
    problems: list[str] = field(default_factory=list)


class DamagedRecord(InputError):
    """The error for a run.json that cannot be read."""


class RunFolder:
    """A run as it is on disk, finished or not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        where = Location(str(path))
        if not (path / RECORD).is_file():
            raise InputError(
                "this is not a run folder." if path.exists() else "no such folder.",
                "Name the folder that a campaign was run into.",
                where,
            )
        damaged = DamagedRecord(
            f"{RECORD} is damaged.",
            "Run the campaign into this folder again; finished tasks are kept.",
            where,
        )
        try:
            self.record: dict[str, Any] = json.loads((path / RECORD).read_bytes())
            if self.record["format"] > FORMAT:
                raise InputError(
                    f"this run has format {self.record['format']}, and this faultsim reads up to "
                    f"{FORMAT}.",
                    "Upgrade faultsim.",
                    where,
                )
            self.name = str(self.record["name"])
            self.points = int(self.record["points"])
            self.tasks: list[str] = self.record["tasks"]
            self.defect_free_tasks: list[str] = self.record.get("defect_free_tasks", [])
            self.batches = {task: int(n) for task, n in self.record.get("batches", {}).items()}
            self.source = [str(place) for place in self.record["source"]]
            self.notices = [str(notice) for notice in self.record["notices"]]
            self.failed_corners: dict[str, str] = {**(self.record.get("failed_corners") or {})}
            self._inputs = {str(name): sha for name, sha in self.record["inputs"].items()}
            self.shard = _shard(self.record.get("shard"))
            everything = self.tasks + self.defect_free_tasks
            named = all(re.fullmatch("[0-9a-f]{32}", task) for task in everything)
            named = named and max(self.batches.values(), default=0) <= MAX_SAMPLES
            if not (named and self.tasks and self.source):
                raise damaged
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise damaged from None

    @property
    def embeds_libraries(self) -> bool:
        """Whether the run holds cards of a model library."""
        return any(library["embedded"] for library in self.record.get("libraries") or ())

    @property
    def is_tile(self) -> bool:
        """Whether the run is of a tile that multiplies and accumulates, and not of a memory."""
        return bool(self.record.get("tile"))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the run's dictionary."""
        return ComputeRow._fields if self.is_tile else Row._fields

    def require_memory(self) -> None:
        """Raise InputError if the run is of a tile, whose dictionary has no fault primitives."""
        if self.is_tile:
            raise InputError(
                "this command is for a memory, and the run is of a tile that multiplies.",
                "See `faultsim mac --help` for a tile's commands.",
                Location(str(self.path)),
            )

    def altered_inputs(self) -> list[str]:
        """Return the files in inputs/ that are missing, or are not what was simulated."""

        def is_intact(name: str) -> bool:
            try:
                text = (self.path / INPUTS / name).read_text("utf-8-sig")
            except PermissionError:
                raise
            except (OSError, ValueError):
                return False
            return bool(input_hash(text) == self._inputs[name])

        return [f"{INPUTS}/{name}" for name in self._inputs if not is_intact(name)]

    def share(self) -> Iterator[str]:
        """Yield the ids of the tasks and batches that are simulated into this folder."""
        for task in (*self.defect_free_tasks, *self.tasks):
            parts = batch_ids(task, self.batches[task]) if task in self.batches else [task]
            yield from (p for n, p in enumerate(parts) if not self.shard or self.shard.holds(p, n))

    def share_left(self) -> int:
        """Count this folder's tasks and batches that are missing or damaged."""
        return sum(read_result(self.path, task) is None for task in self.share())

    def results(self) -> Iterator[TaskResult]:
        """Yield the results of the finished tasks, in the dictionary's order."""
        return filter(None, (read_result(self.path, task) for task in self.tasks))

    def rows(self) -> Iterator[Row]:
        for result in self.results():
            yield from result.rows

    def dictionary(self) -> Iterator[Row | ComputeRow]:
        """Yield the dictionary's rows. A defect that is not judged gets one, lest it seem good."""
        for result in self.results():
            yield from result.table
            if result.not_judged:
                row, column = (None, None) if result.block else (result.row, result.column)
                yield Row(
                    result.defect,
                    kind_of(result.defect),
                    row,
                    column,
                    result.sizes[0],
                    result.sizes[-1],
                    result.unit,
                    "",
                    NOT_JUDGED,
                    name=result.not_judged,
                    background=result.background,
                    corner=result.corner,
                    weight=result.weight,
                )

    def defect_free(self) -> Iterator[TaskResult]:
        """Yield a result with the defect-free rates for each cell, background and corner.

        Under Monte Carlo they are sweeps of their own. A device's declared chance puts the rates
        into every result.
        """
        if not self.defect_free_tasks:
            rated = takewhile(lambda each: each.rates, self.results())
            return iter({(r.row, r.column, r.background, r.corner): r for r in rated}.values())
        return filter(None, (read_result(self.path, task) for task in self.defect_free_tasks))

    def tally(self) -> Tally:
        """Count what the run has done so far, by reading every stored task."""
        tally = Tally(self.name, self.points, len(self.tasks) + len(self.defect_free_tasks))
        for number, task in enumerate((*self.tasks, *self.defect_free_tasks)):
            whole = read_result(self.path, task)
            tally.tasks_done += whole is not None
            tally.tasks_damaged += whole is None and is_damaged(self.path, task)
            batches = batch_ids(task, self.batches.get(task, 0))
            parts = [whole] if whole else [read_result(self.path, batch) for batch in batches]
            lost = (batch for batch, part in zip(batches, parts, strict=False) if not part)
            tally.tasks_damaged += sum(is_damaged(self.path, batch) for batch in lost)
            for result in filter(None, parts):
                tally.points_done += result.points if number < len(self.tasks) else 0
                tally.rows += len(result.table) + bool(result.not_judged and whole)
                tally.simulations += result.simulations
                tally.solver_seconds += result.solver_seconds
                tally.solver_failures += len(result.failures)
                tally.retries += result.retries
                tally.spot_checked += result.spot_checked
                tally.mismatches += len(result.mismatches)
                tally.tasks_redone += result.redone
                tally.edges_checked += result.edges_checked
                # Of a defect's files, the first has the counts.
                is_first = bool(result.edges_checked or result.tested)
                tally.sizes_refined += len(result.finer) * is_first
                tally.sizes_tested += len(result.tested)
                tally.sizes_added += result.failed_tests
                if len(tally.problems) < 10:
                    tally.problems += _problems(result)
        finished = tally.tasks_done == tally.tasks and (self.path / DICTIONARY).exists()
        tally.complete = finished and not tally.mismatches
        return tally


def require_finished(folder: RunFolder, tally: Tally) -> None:
    """Raise unless the folder is a whole run with every task done and no mismatch."""
    if tally.mismatches:
        raise MismatchError(
            f"the spot check disagrees with the fast path at {tally.mismatches} of "
            f"{tally.spot_checked} points, so the result is in {UNVERIFIED} only:\n  "
            + "\n  ".join(tally.problems),
            "Run again with `exhaustive=True`, which takes no shortcuts.",
            Location(str(folder.path)),
        )
    if folder.shard:
        raise InputError(
            f"this is only shard {folder.shard} of a run.",
            "Join the shards with `faultsim merge`.",
            Location(str(folder.path)),
        )
    if tally.tasks_done < tally.tasks:
        raise InputError(
            f"the run is not finished: {tally.tasks_done} of {tally.tasks} tasks are done"
            + (f", and {tally.tasks_damaged} damaged." if tally.tasks_damaged else "."),
            "Run the campaign into this folder again; it resumes.",
            Location(str(folder.path)),
        )


def input_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def id_in(family: str, *parts: object) -> str:
    """Return the id of a task that belongs to a family, and so begins as the family's does."""
    return family[:FAMILY_DIGITS] + digest(family, *parts)[FAMILY_DIGITS:]


def batch_ids(task: str, count: int) -> list[str]:
    """Return the ids of the tasks that hold the samples of a Monte Carlo sweep."""
    return [id_in(task, number) for number in range(count)]


def task_path(folder: Path, task: str) -> Path:
    return folder / "tasks" / task[:2] / f"{task}.jsonl.gz"


def read_result(folder: Path, task: str) -> TaskResult | None:
    """Return a task's stored result, or None if that is missing or damaged."""
    try:
        result = decode(task_path(folder, task).read_bytes())
    except PermissionError:
        raise
    except _DAMAGE:
        return None
    return result if result.task == task else None


def is_damaged(folder: Path, task: str) -> bool:
    # In this order, since a live run may store the task at any moment.
    return task_path(folder, task).exists() and read_result(folder, task) is None


def read_spans(folder: Path, task: str, key: str = "spans") -> Iterator[Span]:
    """Yield the verdicts of a task's trials, or with "added" those of its whole-array tests."""
    return _read(task_path(folder, task), lambda data: decode_spans(data, key))


def read_chances(folder: Path, task: str) -> Iterator[Uncertain]:
    """Yield a task's points whose verdicts are left to chance."""
    return _read(task_path(folder, task), decode_chances)


def _read(path: Path, decoded: Callable[[bytes], Iterator[_T]]) -> Iterator[_T]:
    try:
        yield from decoded(path.read_bytes())
    except PermissionError:
        raise
    except (*_DAMAGE, InputError):
        raise InputError(
            "this stored task is damaged.",
            "Delete it, and run the campaign into this folder again.",
            Location(str(path)),
        ) from None


def run_around(path: Path) -> Path | None:
    """Return the run folder whose inputs/ holds `path` directly, if there is one."""
    inputs = path.resolve().parent
    return inputs.parent if inputs.name == INPUTS and (inputs.parent / RECORD).is_file() else None


def point_label(
    result: TaskResult,
    size: float,
    sequence: str,
    sample: int | None,
    addressing: Addressing | None,
) -> str:
    """Name one point of a result, for a message."""
    return (
        result.defect
        + ("" if result.block else f" in cell ({result.row}, {result.column})")
        + (", " if result.compute else f" on {result.background}, ")
        + (f"corner {result.corner}, " if result.corner != "nominal" else "")
        + (f"sample {sample}, " if sample else "")
        + f"size {format_number(size)}, sequence {sequence}"
        + (f" on {addressing}" if addressing and result.addressings > 1 else "")
    )


def _problems(result: TaskResult) -> list[str]:
    """Describe a result's first mismatches and its first solver failure."""
    return [
        f"{point_label(result, size, sequence, sample, addressing)}: the fast path gave {fast}, "
        f"one transient {whole}"
        for size, sequence, fast, whole, sample, addressing in result.mismatches[:10]
    ] + [
        f"{point_label(result, size, sequence, sample, addressing)}: {' '.join(message.split())}"
        for size, sequence, message, sample, addressing in result.failures[:1]
    ]


def _shard(stored: object) -> Shard | None:
    try:
        return None if stored is None else Shard.parse(str(stored))
    except InputError:
        raise ValueError(stored) from None
