"""Each technology from a campaign to a confirmed test and a blind diagnosis: docs/memories.md."""

import argparse
import random
import sys
import tempfile
import time
import warnings
from pathlib import Path

import faultsim
from faultsim.base.progress import Progress
from faultsim.campaign.store import RunFolder
from faultsim.diagnosis.signature_simulator import size_at
from faultsim.march.fault_simulator import defect_sweeps_in

CAMPAIGNS = ["1t1r-device", "1t1mtj", "1t1pcm"]
TARGET = 180  # Seconds to the dictionary, on two cores.


def measure(name: str, folder: Path, dies: int, jobs: int) -> bool:
    """Print one campaign's figures, and return whether it has met every target."""
    began = time.perf_counter()
    run = faultsim.run(name, folder, jobs=jobs)
    seconds = time.perf_counter() - began
    print(f"{name}: {len(run.dictionary())} rows in {seconds:.0f} s", flush=True)
    made = run.generate_test(confirm=True, jobs=jobs)
    test, covered = made.test, made.coverage
    print(f"  {test}: {test.length}n, coverage {covered.to_dict()['coverage']:.1%}")
    print(f"  {covered.confirmed} whole tests confirmed, {len(covered.mismatches)} not", flush=True)

    sweeps = [each for each in defect_sweeps_in(RunFolder(folder), Progress())[1] if each.faulty]
    draw, log, ranks = random.Random(name), folder / "fails.csv", list[int]()
    while len(ranks) < dies:
        sweep = draw.choice(sweeps)
        place = draw.choice(sweep.faulty) + draw.uniform(-0.5, 0.5)
        size = size_at(sweep, min(max(place, 0), len(sweep.sweep.sizes) - 1))
        initial, seed = draw.randrange(2), draw.randrange(10**6)
        die = faultsim.simulate_test(
            test, name, defect=str(sweep), size=size, initial=initial, seed=seed, log=log
        )
        if die.detected:
            found = run.diagnose(log, test=test, next=False, jobs=jobs).to_dict()["candidates"]
            names = [*dict.fromkeys(each["defect"] for each in found if each["fit"] == 1)]
            ranks.append(names.index(str(sweep)) + 1 if str(sweep) in names else 0)
            print(f"  {sweep} of {size:g}: place {ranks[-1]} among {len(names)}", flush=True)
    print(f"  {sum(map(bool, ranks))} of {dies} are listed, and {ranks.count(1)} come first")
    is_confirmed = not covered.mismatches and not covered.solver_failures
    return seconds < TARGET and is_confirmed and all(ranks)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", nargs="+", default=CAMPAIGNS)
    parser.add_argument("--runs", type=Path, help="a folder that keeps the runs")
    parser.add_argument("--dies", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = arguments.runs or Path(name)
        met = [
            measure(each, folder / each, arguments.dies, arguments.jobs)
            for each in arguments.campaigns
        ]
    print("Every target is met." if all(met) else "MISSED")
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
