"""The generated Verilog in Icarus Verilog and in Yosys."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count, zip_longest
from pathlib import Path
from typing import NamedTuple

from faultsim.analysis.bist.model import Cycle
from faultsim.analysis.bist.verilog import BENCH, DESIGN
from faultsim.errors import FaultsimError, MismatchError, ToolchainError
from faultsim.processes import run_program

TIMEOUT = 600

# Plain flip-flops, NAND, NOR and NOT are the cells whose transistors Yosys can count.
_SYNTHESIS = (
    f"read_verilog {DESIGN}; synth -flatten -nordff -top bist; dffunmap; abc -g cmos2; opt_clean; "
    "check -assert; tee -q -o size.json stat -json -tech cmos"
)


class Size(NamedTuple):
    gates: int
    flip_flops: int
    transistors: int


def require(program: str) -> str:
    if path := shutil.which(program):
        return path
    package = "iverilog" if program == "vvp" else program
    raise ToolchainError(
        f"{program} is not on PATH.",
        f"Install it: `sudo apt-get install {package}` on Debian or Ubuntu.",
    )


def simulate(files: Mapping[str, str], *arguments: str) -> list[str]:
    """What the test bench prints, given these plusargs."""
    with _folder(files) as folder:
        _run(folder, "iverilog", "-g2005", "-o", "bist.vvp", DESIGN, BENCH)
        return _run(folder, "vvp", "-n", "bist.vvp", *arguments).splitlines()


def compare(files: Mapping[str, str], cycles: Sequence[Cycle | None]) -> None:
    """Give the Verilog the answers that the model got. It must do the same in every cycle."""
    answers = "".join(f"{cycle.answer:x}\n" for cycle in cycles if cycle)
    printed = simulate({**files, "answers": answers}, "+trace", "+answers=answers")
    # Icarus 12 and later say where $finish was called.
    printed = [line for line in printed if "$finish" not in line]
    number = 0
    for ours, theirs in zip_longest(trace(cycles), printed, fillvalue="nothing"):
        number += not ours.startswith("flag")
        if ours != theirs:
            raise MismatchError(
                f"in cycle {number:,} the Verilog gives `{theirs}`, and the model `{ours}`.",
                "This is a fault of faultsim: do not use the files, and please report it.",
            )


def trace(cycles: Iterable[Cycle | None]) -> Iterator[str]:
    """The lines that the test bench should print with +trace."""
    references, failed, total = count(), False, 0
    for cycle in cycles:
        total += 1
        if cycle is None:
            yield "idle"
            continue
        element, position, (row, column), operation, _ = cycle.step
        if cycle.tile:
            rows = sum(1 << each for each in {row, *cycle.tile.rows})
            yield f"s{operation.value} {row},{column} rows {rows:x} reference {next(references)}"
            where = f"region of {row},{column}"
        else:
            yield f"{operation.kind}{operation.value} {row},{column}"
            where = f"operation {position} cell {row},{column} gave {cycle.answer}"
        if cycle.flagged:
            failed = True
            yield f"flag element {element} {where}"
    yield f"{'FAIL' if failed else 'PASS'} after {total} cycles"


def synthesize(files: Mapping[str, str]) -> Size:
    with _folder(files) as folder:
        _run(folder, "yosys", "-q", "-p", _SYNTHESIS)
        (design,) = json.loads((folder / "size.json").read_text())["modules"].values()
    cells = dict(design["num_cells_by_type"])
    cells.pop("$scopeinfo", None)
    flip_flops = cells.pop("$_DFF_P_", 0)
    if others := sorted(cells.keys() - {"$_NAND_", "$_NOR_", "$_NOT_"}):
        raise FaultsimError(f"Yosys left cells whose size is not known: {', '.join(others)}.")
    transistors = int(design["estimated_num_transistors"].rstrip("+"))
    return Size(sum(cells.values()), flip_flops, transistors)


@contextmanager
def _folder(files: Mapping[str, str]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="faultsim-") as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="ascii")
        yield Path(folder)


def _run(folder: Path, program: str, *arguments: str) -> str:
    try:
        executable = Path(require(program)).absolute()
        done = run_program(executable, *arguments, cwd=folder, timeout=TIMEOUT)
    except subprocess.TimeoutExpired:
        raise FaultsimError(
            f"{program} did not finish within {TIMEOUT} s.", "Use a smaller array or test."
        ) from None
    if done.returncode:
        raise FaultsimError(f"{program} failed:\n{(done.stderr or done.stdout).strip()[-2000:]}")
    return done.stdout
