"""`crossbar test` and `crossbar diagnose`, and the table of methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from faultsim.bench.fault_types import parse_faults
from faultsim.errors import one_of
from faultsim.files import check_folder
from faultsim.memory.crossbar import Counted, Fault
from faultsim.memory.march.addressing import Shape
from faultsim.workflows.crossbar.halving import DivideAndConquer
from faultsim.workflows.crossbar.marching import March
from faultsim.workflows.crossbar.method import Method
from faultsim.workflows.crossbar.sneak_paths import Hybrid, SneakPath
from faultsim.workflows.crossbar.stand import Design, Stand, open_stand
from faultsim.workflows.progress import Progress

METHODS: dict[str, Callable[[Stand], Method]] = {
    "march": March,
    "sneak-path": SneakPath,
    "hybrid": Hybrid,
    "divide-and-conquer": DivideAndConquer,
}


@dataclass(frozen=True)
class Examined:
    """`faults` are those that a diagnosis found. A test names none."""

    shape: Shape
    detected: bool
    reads: int
    writes: int
    faults: Sequence[Fault] = ()
    details: Mapping[str, object] = field(default_factory=dict)
    files: Sequence[Path] = ()


def method_named(name: str) -> Callable[[Stand], Method]:
    return METHODS[one_of(name, METHODS, "method")]


def examine(
    design: Design,
    method: str,
    faults: Sequence[str],
    diagnosing: bool,
    output: Path | None,
    progress: Progress,
) -> Examined:
    """Inject `faults`, written as in SA0@2,1, and test or diagnose the array."""
    make = method_named(method)
    check_folder(output)
    with open_stand(design, progress) as stand:
        stand.require_size()
        injected, chosen = parse_faults(faults, stand.types, stand.shape), make(stand)
        chosen.prepare(diagnosing)
        files = chosen.draw(output, diagnosing) if output else []
        memory = Counted(stand.memory(injected, chosen.network))
        found = chosen.diagnose(memory) if diagnosing else []
        detected = bool(found) if diagnosing else chosen.test(memory)
        details = chosen.details(diagnosing)
    return Examined(stand.shape, detected, memory.reads, memory.writes, found, details, files)
