"""A blind trial of `diagnose`, with logs from plain ngspice. See docs/benchmarks.md."""

import argparse
import json
import random
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache
from itertools import pairwise, product
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from scipy.stats import binomtest

import faultsim
from faultsim.base.errors import InputError
from faultsim.base.files import digest
from faultsim.base.progress import Progress
from faultsim.campaign.campaign import resolve_campaign
from faultsim.campaign.plan import defect_named
from faultsim.campaign.store import RunFolder
from faultsim.diagnosis.candidates import INNER
from faultsim.diagnosis.diagnosis import Diagnosed, diagnose_by_run
from faultsim.diagnosis.dictionary import DiagnosisDictionary, open_dictionary
from faultsim.faults.march import FailingRead, MarchTest, Shape, failures, parse_shape
from faultsim.faults.states import Cell
from faultsim.march.fault_simulator import open_fault_simulator
from faultsim.march.library import find_test
from faultsim.march.simulation import memory_on, write_log
from faultsim.report.figures.style import COLOURS, COLUMN, save, sheet, styled

TEST = find_test("March C-")
SURE = 0.9
BINS = (0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, SURE, 1.001)
MAX_TESTS = 6
FAR = 10  # Grid steps from any fault of the run, beyond which a larger array is not simulated.

Record = dict[str, Any]


class Die(NamedTuple):
    """A die to be drawn from a seed. With `adapts`, it gets further tests."""

    shape: Shape
    seed: int
    adapts: bool


class Trial:
    """One process's part of the trial. It has a copy of the run, as signatures are stored there."""

    def __init__(self, run: Path, folder: Path) -> None:
        self._folder, self._stack = folder, ExitStack()
        self._own = Path(self._stack.enter_context(tempfile.TemporaryDirectory(dir=folder)))
        copy = RunFolder(shutil.copytree(run, self._own / "run"))
        self._whole = self._stack.enter_context(open_dictionary(copy, TEST, False, 1, Progress()))
        self._whole.moved((-1, -1))
        self._sweeps = {str(each): each for each in self._whole.defect_sweeps}
        self._left_out = random.Random(1).sample(sorted(self._sweeps), round(len(self._sweeps) / 3))
        kept = [at for at, name in enumerate(self._sweeps) if name not in self._left_out]
        sweeps = [self._whole.defect_sweeps[at] for at in kept]
        self._partial = DiagnosisDictionary(self._whole.array, sweeps, TEST, False)
        self._partial._ranges = {new: self._whole._ranges[at] for new, at in enumerate(kept)}
        self._partial.moved(INNER)
        self._tester = cache(self._open_tester)

    def _open_tester(self, shape: Shape) -> Any:
        file = self._own / "tested.yaml"
        file.write_text(f"circuit: 1t1r\narray: {shape}\nlumping: off\ndefects: open")
        return self._stack.enter_context(
            open_fault_simulator(resolve_campaign(file), 1, Progress())
        )

    def diagnose(self, die: Die) -> Record:
        """Draw defects until one fails the test, and judge what `diagnose` makes of its logs."""
        draw = random.Random(f"{die.shape} {die.seed}")
        while True:
            name, size = draw.choice(sorted(self._sweeps)), 10 ** draw.uniform(0, 8)
            cell, sweep = Cell(*map(draw.randrange, die.shape)), self._sweeps[name]
            place = sum(each < size for each in sweep.sweep.sizes)
            if die.shape != self._whole.array.shape and all(
                abs(at - place) > FAR for at in sweep.faulty
            ):
                continue
            try:
                logs = [(self._log(die.shape, name, size, cell, TEST), TEST)]
            except InputError:  # The cell has no such neighbour.
                continue
            if len(logs[0][0].read_text().splitlines()) > 3:
                break

        def ranked(found: Diagnosed) -> list[list[Any]]:
            return [
                [
                    each["probability"],
                    each["defect"],
                    each["defect"] == name and cell in _cells(each),
                ]
                for each in found.to_dict()["candidates"]
            ]

        def names_of_the_truth(found: Diagnosed) -> set[str]:
            """A bridge between two cells is listed under a name from either."""
            truth = self._resistor(die.shape, name, cell)
            return {
                each["defect"]
                for each in found.to_dict()["candidates"]
                if any(
                    self._resistor(die.shape, each["defect"], at) == truth for at in _cells(each)
                )
            }

        found = diagnose_by_run(logs, self._whole, references=False if die.adapts else None)
        record: dict[str, Any] = {"shape": str(die.shape), "seed": die.seed}
        record |= {"truth": [name, size, cell], "candidates": ranked(found)}
        record["findings"] = found.defects
        record["listed"] = bool(names_of_the_truth(found))
        if name in self._left_out:
            record["left_out"] = ranked(diagnose_by_run(logs, self._partial))
        if die.adapts:
            while found.next_test and (test := found.next_test.test) and len(logs) < MAX_TESTS:
                logs.append((self._log(die.shape, name, size, cell, test), test))
                found = diagnose_by_run(logs, self._whole, references=False)
            _, first, _ = max(ranked(found), default=(0, "", False))
            groups = found.next_test.left if found.next_test and not found.next_test.test else []
            alike = {first}.union(*(each for each in groups if first in each))
            is_first = not alike.isdisjoint(names_of_the_truth(found))
            record["adapted"] = {"tests": len(logs), "first": is_first, "alike": len(alike)}
        return record

    def _resistor(self, shape: Shape, name: str, cell: Cell) -> object:
        """Return what is equal for one resistor under two names, such as a bridge from each end."""
        campaign = self._tester(shape).campaign
        with suppress(InputError):
            return campaign.sites.identity(defect_named(campaign, name, cell).site)
        return None

    def _log(self, shape: Shape, name: str, size: float, cell: Cell, test: MarchTest) -> Path:
        """Test the whole array in plain ngspice, from a random start. A random read is a coin."""
        key, tester = digest(str(shape), name, size, list(cell), str(test)), self._tester(shape)
        if not (path := self._folder / f"{key}.csv").exists():
            defect, draw = defect_named(tester.campaign, name, cell), random.Random(key)
            memory = memory_on(tester, "nominal", (defect,), (size,), draw.randrange(2), draw)
            seen = [FailingRead(step, (draw.choice(out),)) for step, out in failures(test, memory)]
            with path.open("w") as file:
                write_log((each for each in seen if each.is_certain), test, shape, file)
        return path


def _cells(candidate: Record) -> list[Cell]:
    spans = (range(first, last + 1) for first, last in (candidate["rows"], candidate["columns"]))
    return [Cell(*at) for at in product(*spans)]


@cache
def _trial(run: Path, folder: Path) -> Trial:
    warnings.simplefilter("ignore")
    return Trial(run, folder)


def _diagnosed(run: Path, folder: Path, die: Die) -> Record:
    """Return a die's record, which is kept so that a trial can be stopped and resumed."""
    if not (path := folder / f"{die.shape}-{die.seed}.json").exists():
        path.write_text(json.dumps(_trial(run, folder).diagnose(die)))
    return dict(json.loads(path.read_text()))


def figures(records: Sequence[Record]) -> Iterator[tuple[str, list[bool], float]]:
    """Yield each claim, whether it holds in each case, and the share in which it is to."""
    yield "the truth is listed", [each["listed"] for each in records], 0.99
    yield "by the name and cell drawn", [any(c[2] for c in e["candidates"]) for e in records], 0
    sure = [c[2] for each in records for c in each["candidates"] if c[0] >= SURE]
    yield f"a candidate of {SURE:.0%} or more is right", sure, 0.9
    left_out = [each["left_out"] for each in records if "left_out" in each]
    yield "left out, none is that sure", [all(c[0] < SURE for c in e) for e in left_out], 0.95
    adapted = [each["adapted"]["first"] for each in records if "adapted" in each]
    yield "after further tests, the truth's group is first", adapted, 0.9


@styled()
def draw_reliability(records: Sequence[Record], target: Path) -> None:
    candidates = [each for record in records for each in record["candidates"]]
    figure = sheet(COLUMN, 2.9)
    axes = figure.subplots()
    axes.plot((0, 1), (0, 1), "--", color="grey")
    for low, high in pairwise(BINS):
        if own := [each for each in candidates if low <= each[0] < high]:
            said, test = fmean(e[0] for e in own), binomtest(sum(e[2] for e in own), len(own))
            axes.vlines(said, *test.proportion_ci(), color=COLOURS[0])
            axes.plot(said, test.statistic, "o", color=COLOURS[0])
            print(f"  given {said:.1%}: {test.k} of {test.n} are right, {test.statistic:.1%}")
    axes.set(xlabel="probability given", ylabel="share that is right, with its 95 % interval")
    axes.set_title(f"{len(candidates):,} candidates of {len(records):,} dies")
    save(figure, target)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", type=Path, help="a finished run of the demo, to save making one")
    parser.add_argument("--keep", type=Path, help="a folder for the logs and results, to resume")
    parser.add_argument(
        "--dies",
        nargs="+",
        default=["3x3:420:420", "6x5:70:70", "16x16:10:10"],
        help="an array, its failing dies, and how many of those get further tests",
    )
    parser.add_argument("--seed", type=int, default=0, help="that of each array's first die")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--curve", type=Path, default=Path("reliability.png"))
    arguments = parser.parse_args()
    dies = [
        Die(parse_shape(shape), arguments.seed + at, at < int(adapted))
        for shape, count, adapted in (each.split(":") for each in arguments.dies)
        for at in range(int(count))
    ]
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(arguments.jobs) as pool:
        (folder := arguments.keep or Path(name)).mkdir(parents=True, exist_ok=True)
        if not (run := arguments.run):
            faultsim.run("1t1r", run := folder / "run").signatures(TEST)
        records = list(pool.map(_diagnosed, [run] * len(dies), [folder] * len(dies), dies))
    missed = False
    for shape in (*dict.fromkeys(each["shape"] for each in records), None):
        own = [each for each in records if shape in (None, each["shape"])]
        print(f"{shape or 'all'}: {len(own)} dies")
        for claim, cases, target in figures(own):
            is_missed = not shape and (not cases or fmean(cases) < target)
            missed |= is_missed
            print(f"  {claim}: {sum(cases)} of {len(cases)}" + " MISSED" * is_missed)
    draw_reliability(records, arguments.curve)
    return missed


if __name__ == "__main__":
    sys.exit(main())
