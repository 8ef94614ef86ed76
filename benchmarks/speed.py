"""`faultsim run` against one `ngspice -b` for each point. docs/benchmarks.md gives the method."""

import argparse
import compileall
import json
import os
import platform
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

import faultsim
from faultsim.arrays.array import Start
from faultsim.base.progress import Progress
from faultsim.campaign.campaign import resolve_campaign
from faultsim.campaign.decks import measuring_deck
from faultsim.campaign.plan import plan_sweeps
from faultsim.campaign.points import ChosenPoint
from faultsim.campaign.preparation import prepare_array
from faultsim.sim.simulator import Simulator
from faultsim.sim.toolchain import find_ngspice
from faultsim.testbench.calibration import calibrate
from faultsim.testbench.testbench import Testbench
from faultsim.testbench.variants import Sample

FAULTSIM = [sys.executable, "-m", "faultsim"]
CORES = sorted(os.sched_getaffinity(0))
SIZES = "size: {from: 1, to: 100meg, points: 100}"
RESISTORS = f"defects: [{{kind: open, {SIZES}}}, {{kind: bridge, {SIZES}}}]"
DEMO = "circuit: 1t1r\ndefects: [open, bridge, short]"
ONE_OPEN = "circuit: 1t1r\nmonte_carlo: %d\ndefects: {kind: open, sites: bl, size: %s}"
MAX_MEGABYTES = 200


class Case(NamedTuple):
    """It takes `every` so many of the defects. The plain program is timed on so many `decks`."""

    campaign: str
    target: int = 50
    every: int = 1
    decks: int = 100


CASES = {
    "demo": Case(DEMO, 300),
    "three-operations": Case(f"{DEMO}\nsequences: {{operations: 3}}", 1000, every=8),
    "crossbar": Case(f"circuit: crossbar\n{RESISTORS}"),
    "2tg1m": Case(f"circuit: 2tg1m\n{RESISTORS}", every=26, decks=48),
    "scouting": Case(
        f"circuit: scouting\nsequences: {{operations: 1, compute: all}}\n{RESISTORS}",
        every=20,
        decks=48,
    ),
    "mlc-crossbar": Case(f"circuit: mlc-crossbar\n{RESISTORS}", every=24, decks=24),
    "1t1pcm": Case("circuit: 1t1pcm\ndefects: [open, bridge, short]", every=10, decks=48),
    "1t1mtj": Case("circuit: 1t1mtj\ndefects: [open, bridge, short]", every=13, decks=48),
    "monte-carlo": Case(ONE_OPEN % (40, "{from: 1k, to: 100k, points: 21}")),
    "monte-carlo-one-size": Case(ONE_OPEN % (100, "[16k]"), 5),
}


class Timing(NamedTuple):
    seconds: float
    solver_seconds: float
    simulations: int
    points: int
    megabytes: float


def timed_run(campaign: Path) -> Timing:
    """A whole command into a new folder, with it and all its children held to one core."""
    os.sched_setaffinity(0, CORES[:1])
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        command = [*FAULTSIM, "run", str(campaign), "-o", folder, "-j", "1", "--json"]
        started = time.perf_counter()
        process = psutil.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        peak = 0
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *(member.memory_info().rss for member in family))
                process.wait(0.25)
        seconds = time.perf_counter() - started
        output.seek(0)
        status = json.load(output)
    if not status.get("complete") or status["solver_failures"]:
        sys.exit(f"The run failed: {status}")
    counts = status["solver_seconds"], status["simulations"], status["points"]
    return Timing(seconds, *counts, peak / 1e6)


def sample_decks(campaign: Path, count: int, folder: Path) -> list[Path]:
    """The decks that `faultsim netlist` prints, for points drawn evenly from the campaign."""
    resolved = resolve_campaign(campaign)
    sweeps, draw = plan_sweeps(resolved), random.Random(1)
    cell, background = resolved.cells[0], resolved.backgrounds[0]
    decks = [folder / f"{number}.cir" for number in range(count)]
    with Simulator() as simulator:
        array = prepare_array(resolved, simulator, Progress())
        start = Start(cell, background, calibrate(Testbench(array, (), simulator), cell))
        for number, deck in enumerate(decks):
            sweep = draw.choice(sweeps)
            sequence = resolved.sequences[number * len(resolved.sequences) // count]
            sizes = (draw.choice(sweep.sizes),)
            variation = resolved.monte_carlo
            sample = Sample(variation, resolved.seed, number + 1) if variation else None
            point = ChosenPoint((sweep.defect,), sizes, sequence, cell, background)
            testbench = Testbench(array, point.defects, simulator, sample)
            deck.write_text(measuring_deck(testbench, start, point, Progress()))
    return decks


def seconds_per_deck(decks: list[Path]) -> float:
    """Only the program is timed: a script would also write each deck and parse its output."""
    os.sched_setaffinity(0, CORES[:1])
    executable = find_ngspice().executable
    started = time.perf_counter()
    for deck in decks:
        command = [str(executable), "-b", "-n", deck.name]
        done = subprocess.run(command, cwd=deck.parent, capture_output=True, check=True)
        if b"state1" not in done.stdout:
            sys.exit(f"ngspice measured nothing in {deck}.")
    return (time.perf_counter() - started) / len(decks)


def spread(values: list[float], digits: int) -> str:
    middle, low, high = statistics.median(values), min(values), max(values)
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def write_campaign(case: Case, file: Path) -> int:
    """Write it with its share of the defects, and return the points of a script that does the same.

    The script operates on the defect's neighbours alone, which is fewer cells than a run does.
    """
    file.write_text(text := case.campaign)
    if case.every > 1:
        sweeps = {each.defect.id: each for each in plan_sweeps(resolve_campaign(file))}
        entries = [
            f"{{kind: {each.defect.kind.name}, sites: {each.defect.site.name}, "
            f"size: {{points: {len(each.sizes)}}}}}"
            for each in [*sweeps.values()][case.every // 2 :: case.every]
        ]
        text = re.sub("(?m)^defects: .*", f"defects: [{', '.join(entries)}]", text)
    file.write_text(f"{text}\naggressors: neighbours")
    points: int = faultsim.load_campaign(file).points
    file.write_text(text)
    return points


def compare(title: str, case: Case, repeats: int) -> bool:
    """Print the figures, and return whether they meet their targets."""
    runs, baselines = [], []
    with tempfile.TemporaryDirectory() as folder:
        points = write_campaign(case, campaign := Path(folder, "campaign.yaml"))
        decks = sample_decks(campaign, case.decks, Path(folder))
        for _ in range(repeats):
            # Timed on both sides of our run, since a shared machine's speed drifts.
            before = seconds_per_deck(decks)
            runs.append(timed_run(campaign))
            baselines.append((before + seconds_per_deck(decks)) / 2)
    gains = [each * points / run.seconds for each, run in zip(baselines, runs, strict=True)]
    count, megabytes = runs[0].simulations, max(run.megabytes for run in runs)
    is_fast, is_small = statistics.median(gains) >= case.target, megabytes < MAX_MEGABYTES
    rows = {
        "points a simulation": f"{points / count:.1f}",
        "ngspice -b, ms a point": spread([1e3 * each for each in baselines], 1),
        "faultsim, ms a simulation": spread([1e3 * run.seconds / count for run in runs], 1),
        "of that in the solver, %": spread([100 * r.solver_seconds / r.seconds for r in runs], 0),
        "faultsim on one core, s": spread([run.seconds for run in runs], 1),
        "speed-up": f"{spread(gains, 1)}, target {case.target} {'met' if is_fast else 'MISSED'}",
        "largest process, MB": f"{megabytes:.0f}" + " MISSED" * (not is_small),
    }
    print(f"\n{title}: {points:,} points ({runs[0].points:,} in the run), {count:,} simulations")
    print("\n".join(f"  {name:27}{value}" for name, value in rows.items()), flush=True)
    return is_fast and is_small


def help_seconds() -> float:
    started = time.perf_counter()
    subprocess.run([*FAULTSIM, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    # As an installation does; a checkout may be set not to keep bytecode.
    compileall.compile_dir(Path(faultsim.__file__).parent, quiet=1)
    print(f"{platform.machine()}, {len(CORES)} cores, ngspice {find_ngspice().version}")
    print(f"Each figure is the median of {arguments.repeats}, with the range.")
    print(f"faultsim --help, s         {spread([help_seconds() for _ in range(5)], 2)}")
    met = [compare(name, CASES[name], arguments.repeats) for name in arguments.cases]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
