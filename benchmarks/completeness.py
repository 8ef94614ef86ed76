"""Whether a default dictionary has a fault wherever a March test fails in plain ngspice."""

import argparse
import random
import re
import sys
import tempfile
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import faultsim
from faultsim.base.errors import FaultsimError, SolverError
from faultsim.base.progress import Progress
from faultsim.campaign.campaign import resolve_campaign
from faultsim.campaign.executor import available_cores
from faultsim.campaign.plan import defect_named
from faultsim.campaign.store import RunFolder
from faultsim.faults.dictionary import FAULT, WEAK, Row
from faultsim.faults.march import failures, operation_label
from faultsim.march.fault_simulator import open_fault_simulator
from faultsim.march.library import find_test
from faultsim.testbench.memories import SpiceMemory
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.tester import Tester

TESTS = ("March C-", "March SS")
TUTORIAL = Path(__file__).resolve().parents[1] / "docs/tutorial.md"
CIRCUITS = {
    "1t1r": "1t1r",
    "1t1r-transistors": "1t1r\noptions: {periphery: transistors}",
    "1t1mtj": "1t1mtj",
    "1t1pcm": "1t1pcm",
    "sky130-1t1r": "sky130-1t1r",
    "2tg1m": "2tg1m",
    "crossbar": "crossbar",
    "mlc-crossbar": "mlc-crossbar",
    "mlut": "mlut",
    "scouting": "scouting",
    "majority": "majority",
    "tutorial": "./circuit",
}
# On its own 16x16 array, the two tests are 8,192 operations on 256 cells for each pair.
SMALLER_ARRAYS = {"mlc-crossbar": "4x4"}


class Pair(NamedTuple):
    """A defect at a size, in a memory that powers up with `initial` in every cell."""

    defect: str
    size: float
    initial: int
    down: bool  # The way that the either-way elements go.

    def __str__(self) -> str:
        way = "down" if self.down else "up"
        return f"{self.defect} at {self.size:.6g} ohm (from {self.initial}, any = {way})"


class Comparison(NamedTuple):
    """Each failing pair has its first failing read. `misses` are those with no row nearby."""

    simulated: list[Pair]
    failing: dict[Pair, str]
    misses: list[Pair]
    unsolved: list[Pair]


def has_row_nearby(rows: Iterable[Row], grid: Sequence[float], size: float) -> bool:
    """Return whether a fault or a weak row reaches the grid point on either side of `size`."""
    below, above = grid[bisect_right(grid, size) - 1], grid[bisect_left(grid, size)]
    return any(
        row.outcome in (FAULT, WEAK) and row.size_from <= above and below <= row.size_to
        for row in rows
    )


def first_failure(memory: Callable[[], SpiceMemory], down: bool) -> str | None:
    """Name the first read of the tests that is wrong or random. Raises SolverError."""
    for name in TESTS:
        test = find_test(name)
        for step, _ in failures(test, memory(), down):
            return f"{name} fails {operation_label(test, step[:2])} in cell {step.cell}"
    return None


def compare(file: Path, run: Path, pairs: int, jobs: int, skip_covered: bool = False) -> Comparison:
    """Run or resume the campaign `file` in `run`, and judge its dictionary at seeded pairs."""
    rows, grids = defaultdict[str, list[Row]](list), dict[str, Sequence[float]]()
    for result in RunFolder(faultsim.run(file, run, jobs=jobs).path).results():
        rows[result.defect] += result.rows
        grids[result.defect] = result.sizes
    campaign, draw = resolve_campaign(file), random.Random(1)
    drawn = []
    for name in draw.choices(faultsim.load_campaign(file).defects, k=pairs):
        low, high = grids[name][0], grids[name][-1]
        size, initial = low * (high / low) ** draw.random(), draw.choice((0, campaign.levels - 1))
        drawn.append(Pair(name, size, initial, draw.random() < 0.5))
    covered = {p for p in drawn if has_row_nearby(rows[p.defect], grids[p.defect], p.size)}
    simulated = [pair for pair in drawn if not (skip_covered and pair in covered)]
    defects = {name: defect_named(campaign, name, campaign.cells[0]) for name in grids}
    with open_fault_simulator(campaign, 1, Progress()) as fault_simulator:
        array = fault_simulator.arrays[campaign.corner]

        def memory(pair: Pair | None) -> SpiceMemory:
            own, sizes = ((defects[pair.defect],), (pair.size,)) if pair else ((), ())
            testbench = Testbench(array, own, fault_simulator.simulator)
            tester = Tester(array, fault_simulator.calibrations[campaign.corner], campaign.cells[0])
            initial = pair.initial if pair else 0
            return SpiceMemory(testbench, sizes, tester, initial, initial)

        def judge(pair: Pair) -> str | SolverError | None:
            try:
                return first_failure(lambda: memory(pair), pair.down)
            except SolverError as error:
                return error

        # This also calibrates the circuit, after which the threads need no shared ngspice.
        if failure := first_failure(lambda: memory(None), down=False):
            raise FaultsimError(f"with no defect, {failure}.")
        with ThreadPoolExecutor(jobs) as threads:
            found = dict(zip(simulated, threads.map(judge, simulated), strict=True))
    failing = {pair: each for pair, each in found.items() if isinstance(each, str)}
    unsolved = [pair for pair, each in found.items() if isinstance(each, SolverError)]
    return Comparison(simulated, failing, sorted(failing.keys() - covered), unsolved)


def write_campaign(name: str, folder: Path) -> Path:
    """Write the default campaign of one of `CIRCUITS` into `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    if name == "tutorial":
        marked = r"(?s)<!-- file: (\S+) -->\n```\w+\n(.*?)```"
        files = dict(re.findall(marked, TUTORIAL.read_text("utf-8")))
        (folder / "circuit").mkdir(exist_ok=True)
        (folder / "circuit/2t2r.cir").write_text(files["2t2r.cir"])
        manifest = files["study/circuit/circuit.yaml"].replace("../device", "filament")
        (folder / "circuit/circuit.yaml").write_text(manifest)
    text = f"circuit: {CIRCUITS[name]}\ndefects: [open, bridge, short]\n"
    if name in SMALLER_ARRAYS:
        text += f"array: {SMALLER_ARRAYS[name]}\n"
    (folder / "campaign.yaml").write_text(text)
    return folder / "campaign.yaml"


def check(name: str, folder: Path, pairs: int, jobs: int, skip_covered: bool) -> bool:
    """Print the result for one circuit, and return whether it has no miss."""
    note = f" (on a smaller array, {SMALLER_ARRAYS[name]})" if name in SMALLER_ARRAYS else ""
    try:
        found = compare(write_campaign(name, folder), folder / "run", pairs, jobs, skip_covered)
    except FaultsimError as error:
        print(f"{name}{note}: NOT JUDGED: {error}", flush=True)
        return False
    skipped = f" ({pairs - len(found.simulated)} covered, not simulated)" if skip_covered else ""
    print(
        f"{name}{note}: {pairs} pairs{skipped}, {len(found.failing)} failing, "
        f"{len(found.misses)} misses; solver failures: {len(found.unsolved)} in plain ngspice, "
        f"{faultsim.open_run(folder / 'run').solver_failures} in the run",
        flush=True,
    )
    for pair in found.misses:
        print(f"  MISSED {pair}: {found.failing[pair]}")
    for pair in found.unsolved:
        print(f"  unsolved {pair}")
    return not found.misses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", nargs="+", choices=CIRCUITS, default=list(CIRCUITS))
    parser.add_argument("--pairs", type=int, default=200, help="for each circuit")
    parser.add_argument("--jobs", type=int, default=available_cores())
    parser.add_argument("--runs", type=Path, help="a folder to keep and reuse the runs in")
    parser.add_argument(
        "--skip-covered", action="store_true", help="simulate only the pairs that could be misses"
    )
    options = parser.parse_args()
    if min(options.pairs, options.jobs) < 1:
        parser.error("--pairs and --jobs must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        runs = options.runs or Path(scratch)
        passed = [
            check(name, runs / name, options.pairs, options.jobs, options.skip_covered)
            for name in options.circuits
        ]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
