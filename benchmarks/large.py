"""Lumped arrays against full ones, in result and in cost. docs/large-arrays.md has the figures."""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from accuracy import extents, moves

from faultsim.campaign.store import DICTIONARY

MOST_COST = 5
# The open's range depends on the line, and the short flips cells all along a row.
DEFECTS = """
defects:
  - {kind: open, sites: bl_segment, size: {from: 100, to: 100k}}
  - {kind: short, sites: sl-gnd, size: {from: 10, to: 10k}}
"""
SEQUENCES = {"1t1r": ["1w0", "1r1"], "mlc-crossbar": ["3w1", "3r3"]}
# This open cuts off a part of a row, and the bridge turns a second row on.
MORE_DEFECTS = {
    "1t1r": """\
  - {kind: open, sites: sl_segment, size: {from: 100, to: 100k}}
  - {kind: bridge, sites: wl-wl_south, size: {from: 10, to: 10k}}
"""
}
MORE_SEQUENCES = {"1t1r": ["0w1"]}


def run(folder: Path, name: str, campaign: str) -> float:
    """Run it on one core, and give the CPU seconds of all its processes."""

    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    (folder / f"{name}.yaml").write_text(campaign)
    before = spent()
    command = [sys.executable, "-m", "faultsim", "run", f"{name}.yaml", "-o", name, "-j", "1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{name} ended with status {done.returncode}:\n{done.stderr}")
    return spent() - before


def corners(circuit: str) -> str:
    return (
        f"circuit: {circuit}\narray: 32x32\ncells: corners\nbackground: checkerboard\n"
        f"sequences: {SEQUENCES[circuit] + MORE_SEQUENCES.get(circuit, [])}"
        f"{DEFECTS}{MORE_DEFECTS.get(circuit, '')}"
    )


def accuracy(folder: Path, circuit: str) -> bool:
    """Every range of the two dictionaries, victim by victim."""
    run(folder, circuit, corners(circuit))
    name, text = f"{circuit}-full", f"{corners(circuit)}lumping: off\n"
    kept = (folder / name / DICTIONARY).exists() and (folder / f"{name}.yaml").read_text() == text
    if not kept:
        run(folder, name, text)
    lumped, full = extents(folder / circuit), extents(folder / name)
    count, alone = len(full), sorted(map(str, lumped.keys() ^ full.keys()))
    moved = moves(lumped, full)
    counts = ", ".join(f"{moved[length]} by {length}" for length in sorted(moved)) or "none"
    print(f"{circuit}, 32x32, four corners: {count} ranges; edges moved, in points: {counts}")
    print(f"  in only one of the lumped and the full array: {', '.join(alone) or 'none'}")
    return bool(count) and not alone and max(moved, default=0) <= 1


def speed(folder: Path, circuit: str) -> bool:
    campaign = f"circuit: {circuit}\nsequences: {SEQUENCES[circuit]}{DEFECTS}"
    passed = True
    for background in ("solid-0", "checkerboard"):
        small, large = (
            run(
                folder,
                f"{circuit}-{background}-{side}",
                f"{campaign}array: {side}x{side}\nbackground: {background}\n",
            )
            for side in (16, 256)
        )
        print(
            f"{circuit}, {background}: 16x16 {small:.1f} s, 256x256 {large:.1f} s, "
            f"{large / small:.2f}x (at most {MOST_COST}x)",
            flush=True,
        )
        passed &= large <= MOST_COST * small
    return passed


def main() -> None:
    parts = {"speed": speed, "accuracy": accuracy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--circuits", nargs="+", choices=SEQUENCES, default=list(SEQUENCES))
    parser.add_argument("--keep", type=Path, help="a folder for the runs; they resume, untimed")
    arguments = parser.parse_args()
    print("Times are CPU seconds.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        passed = [parts[p](folder, c) for p in arguments.parts for c in arguments.circuits]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
