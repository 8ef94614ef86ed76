"""A large array's circuit, loaded without rendering all of it."""

from collections.abc import Callable
from dataclasses import replace

from faultsim.bench.circuit import Circuit
from faultsim.bench.lumping.repetition import SMALL, find_pattern
from faultsim.bench.manifest import ArraySize, Manifest
from faultsim.errors import InputError
from faultsim.memory.states import Cell

_SQUARE = 12  # The side of a further drawing, which has cells away from both edges.


def obstacle(manifest: Manifest) -> str | None:
    """Why this circuit cannot be lumped, as far as its manifest tells."""
    if manifest.lumping is None:
        return "its circuit.yaml has no `lumping`"
    if manifest.periphery or any(line.address for line in manifest.lines.values()):
        return "it has a periphery"
    if not manifest.netlist.lower().endswith(".j2"):
        return "its netlist is no template"
    if not manifest.cell.instance:
        return "its cells are no subcircuits"
    if min(manifest.array.rows, manifest.array.columns) <= SMALL:
        return f"it has fewer than {SMALL + 1} rows or columns"
    return None


def load_lumped(manifest: Manifest, load: Callable[[Manifest], Circuit]) -> Circuit:
    """The circuit around its centre cell. `load` renders a manifest in full."""
    rows, columns = manifest.array.rows, manifest.array.columns
    sizes = (SMALL, SMALL), (rows, SMALL), (SMALL, columns)
    circuits = {
        (r, c): load(
            manifest.model_copy(update={"array": ArraySize.model_construct(rows=r, columns=c)})
        )
        for r, c in (*sizes, (min(rows, _SQUARE), min(columns, _SQUARE)))
    }
    small = circuits[SMALL, SMALL]
    try:
        pattern = find_pattern({size: each.top for size, each in circuits.items()}, rows, columns)
    except InputError as error:
        raise error.at(small.document.where("lumping")) from None
    notice = (
        f"The {rows}x{columns} array is lumped: the cells near a defect are simulated in full, and "
        "so is its row or column wherever that has a victim. Elsewhere a lump cannot show a flip "
        "of single cells in it. `lumping: off` simulates every cell."
    )
    circuit = replace(
        small,
        manifest=small.manifest.model_copy(update={"array": manifest.array}),
        pattern=pattern,
        notices=(*small.notices, notice),
    )
    return circuit.on(circuit.mesh_around(Cell(rows // 2, columns // 2)))
