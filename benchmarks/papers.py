"""`reproduce` from nothing and resumed, and whether docs/papers.md holds its table."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from faultsim.papers.catalogue import PAPERS
from faultsim.papers.ledger import Ledger
from faultsim.papers.report import sections
from faultsim.report.document.markdown import to_markdown
from faultsim.spice.cache import cache_folder

TARGET_SECONDS = 30 * 60
DOCS = Path(__file__).resolve().parent.parent / "docs/papers.md"
MARK = "<!-- written by: python benchmarks/papers.py --write-docs, from here on -->\n\n"


def timed(what: str, folder: Path, jobs: int, cache: Path) -> float:
    command = [sys.executable, "-m", "faultsim", "reproduce", "-o", str(folder), "-j", str(jobs)]
    start = time.perf_counter()
    env = {**os.environ, "FAULTSIM_CACHE": str(cache)}
    subprocess.run(command, env=env, stdout=subprocess.DEVNULL, check=True)
    seconds = time.perf_counter() - start
    print(f"reproduce -j {jobs}, {what}: {seconds:.1f} s", flush=True)
    return seconds


def table(folder: Path) -> str:
    ledger = Ledger(folder)
    studies = [ledger.recall(name, title) for name in PAPERS for title in PAPERS[name].studies]
    if any(study.problem for study in studies):
        sys.exit("The code or its inputs changed during the run.")
    return to_markdown(sections(studies, None))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-j", "--jobs", type=int, default=2)
    parser.add_argument("-o", "--output", type=Path, help="keep the report here, or resume it")
    parser.add_argument("--write-docs", action="store_true", help="replace the docs' table")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="faultsim-") as scratch:
        # A cache that has the toolchain, and no sneak-path responses.
        (cache := Path(scratch, "cache")).mkdir()
        for kept in cache_folder().iterdir():
            if kept.name != "crossbar":
                (cache / kept.name).symlink_to(kept)
        folder = given.output or Path(scratch, "report")
        cold = not folder.exists()
        seconds = timed("from nothing" if cold else "continued", folder, given.jobs, cache)
        timed("resumed when finished", folder, given.jobs, cache)
        ours = table(folder)
    met = seconds < TARGET_SECONDS
    if cold:
        print(f"Target {TARGET_SECONDS} s: {'met' if met else 'MISSED'}.")
    head, _, printed = DOCS.read_text("utf-8").partition(MARK)
    if given.write_docs:
        DOCS.write_text(head + MARK + ours, "utf-8")
    elif printed != ours:
        print(f"{DOCS.name} has another table; --write-docs replaces it.")
    return met and (given.write_docs or printed == ours)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
