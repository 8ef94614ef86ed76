"""The speed of signatures, and of `diagnose` on large dies. See docs/benchmarks.md."""

import argparse
import json
import math
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import faultsim
from faultsim.base.progress import Progress
from faultsim.campaign.store import SIGNATURES, RunFolder
from faultsim.diagnosis.dictionary import DiagnosisDictionary, open_dictionary
from faultsim.diagnosis.signature import Read
from faultsim.faults.states import Cell
from faultsim.march.library import find_test
from faultsim.march.simulation import COLUMNS

TEST = "March C-"
SIDE = 1024
TARGET = 60  # Seconds, for the signatures and again for one die.
# The bundled wires are too poor for a line of 1,024 cells.
WIRES = {"r_segment": 0.1, "c_segment": "0.02f"}


def one_die(path: Path, cells: Sequence[tuple[int, int]]) -> None:
    """Write the log of a die in which some cells read 0 whatever they were written."""
    rows = (f"{element},1,{r},{c},1,0\n" for element in ("M3", "M5") for r, c in cells)
    path.write_text(f"# array: {SIDE}x{SIDE}\n{','.join(COLUMNS)}\n{''.join(rows)}")


def large_log(run: DiagnosisDictionary, dies: int, path: Path) -> int:
    """A million reads a die: half from failing columns, and half from single cells between them.

    Gives the number of defects.
    """
    draw, home = random.Random(1), run.defect_sweeps[0].sweep.defect.cell
    signatures = [
        each.footprint.reads
        for each in run.entries
        if each.footprint.reads and all(read.is_certain for read in each.footprint.reads)
    ]
    single = [each for each in signatures if {read.cell for read in each} == {home}]
    column = [
        own
        for each in signatures
        for own in [[read for read in each if read.cell == home]]
        if {*each}
        == {read._replace(cell=Cell(row, home.column)) for read in own for row in range(3)}
    ]
    defects = 0
    with path.open("w") as file:
        file.write(f"# array: {SIDE}x{SIDE}\ndie,{','.join(COLUMNS)}\n")
        for die in range(dies):
            free, count = draw.sample(range(SIDE), SIDE), 0

            def write(reads: Sequence[Read], row: int, at: int, die: int = die) -> int:
                file.writelines(
                    f"{die},M{r.element + 1},{r.position + 1},{row},{at},"
                    f"{r.expected},{r.values[0]}\n"
                    for r in reads
                )
                return len(reads)

            while count < 500_000:
                reads, at = draw.choice(column), free.pop()
                count += sum(write(reads, row, at) for row in range(SIDE))
                defects += 1
            for place in draw.sample(range(SIDE * len(free)), SIDE * len(free)):
                if count < 1_000_000:
                    count += write(draw.choice(single), place % SIDE, free[place // SIDE])
                    defects += 1
    return defects


def timed_diagnosis(run: Path, log: Path, defects: int, *flags: str) -> float:
    command = [sys.executable, "-m", "faultsim", "diagnose", log, "--run", run, "--test", TEST]
    with tempfile.TemporaryFile() as output:
        started = time.perf_counter()
        process = subprocess.Popen([*map(str, command), *flags, "--json"], stdout=output)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        output.seek(0)
        found = json.load(output)
    print(
        f"{found['failing_reads']:,} reads: {seconds:.1f} s ({usage.ru_utime:.1f} s of CPU), "
        f"{math.ceil(usage.ru_maxrss / 1e3):,} MB; "
        f"{found['defects']:,} defects of {defects:,}, {found['unknown']:,} of them unknown",
        flush=True,
    )
    return seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", type=Path, help="a run of the demo with WIRES, to save making one")
    parser.add_argument("--dies", type=int, nargs="*", default=[1, 10], help="of each large log")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        path, log = Path(name) / "run", Path(name) / "log.csv"
        if arguments.run:
            shutil.copytree(arguments.run, path, ignore=shutil.ignore_patterns(SIGNATURES))
        else:
            faultsim.run(faultsim.load_campaign("1t1r").replace(parameters=WIRES), path)
        started = time.perf_counter()
        with open_dictionary(RunFolder(path), find_test(TEST), False, None, Progress()) as run:
            ranges = sum(bool(each.footprint.reads) for each in run.entries)
        times = [time.perf_counter() - started]
        print(f"signatures of {ranges} ranges: {times[0]:.0f} s", flush=True)
        for cells in ([(300, 700)], [(row, 700) for row in range(300, SIDE)]):
            one_die(log, cells)
            # The second command finds the candidates stored, and adds the search for a next test.
            times.append(timed_diagnosis(path, log, 1, "--no-next") + timed_diagnosis(path, log, 1))
        for dies in arguments.dies:
            timed_diagnosis(path, log, large_log(run, dies, log), "--no-simulate")
    print(f"target of {TARGET} s: {'met' if max(times) < TARGET else 'MISSED'}")
    return max(times) >= TARGET


if __name__ == "__main__":
    sys.exit(main())
