"""A circuit folder, rendered at one array size and checked against its manifest."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import isclose
from pathlib import Path

from faultsim.arrays.drives import FLOATING
from faultsim.arrays.libraries import (
    Origin,
    add_stand_ins,
    library_includes,
    origin_of,
    with_circuitry,
)
from faultsim.arrays.manifest import MAX_CELLS, ArraySize, Manifest
from faultsim.arrays.mesh import Mesh, mesh_of
from faultsim.arrays.modules import CircuitModule, load_modules
from faultsim.arrays.names import Names, check_shape, name_at
from faultsim.arrays.original import Original
from faultsim.arrays.pattern import SMALL, Pattern, find_pattern
from faultsim.arrays.slot import as_flattened, find_slot, group_cells, linked, native_circuit
from faultsim.arrays.transistors import with_transistors
from faultsim.base.documents import Document
from faultsim.base.errors import InputError, Location, did_you_mean, errors_at, quoted
from faultsim.base.files import is_file
from faultsim.base.wording import some
from faultsim.faults.states import Background, Cell
from faultsim.netlist.expressions import Parameters
from faultsim.netlist.extraction import circuit_of, set_parameters
from faultsim.netlist.hierarchy import WRAPPED, Hierarchy
from faultsim.netlist.libraries import LostLibrary, read_references
from faultsim.netlist.linking import idle_multipliers
from faultsim.netlist.parasitics import Parasitics
from faultsim.netlist.reader import render
from faultsim.netlist.sources import Moved, key_of
from faultsim.netlist.tree import GROUND, Scope, parse_netlist

_SQUARE = 12  # The side of a sample array that has cells away from both edges.
_LUMPED_TILE = (
    "Only some cells along a defect's lines are written in ngspice, and the rest are interpolated. "
    "`lumping: off` writes every cell."
)


@dataclass(frozen=True)
class Circuit:
    """A netlist that has been rendered at one array size, with its manifest.

    `top` lacks the subcircuit `device_subcircuit`, which a device model supplies. `notices` say
    what was dropped from the netlist, or changed in it. A lumped array has a `pattern`, and `top`
    draws one `mesh` of that, with the names of the real rows and columns. `origin` is empty unless
    the circuit uses a library. `grouped` has the new path of each element that a flat netlist's
    cells have taken in, by its path in the deck. `modules` are its N elements' models.
    """

    manifest: Manifest
    document: Document
    top: Scope
    device_subcircuit: str
    hashes: Mapping[Path, str]
    original: Original = field(compare=False, repr=False)
    grouped: Mapping[str, str] = field(compare=False, repr=False)
    notices: tuple[str, ...] = ()
    pattern: Pattern | None = None
    mesh: Mesh | None = None
    origin: Origin = field(default_factory=Origin)
    modules: tuple[CircuitModule, ...] = ()

    @property
    def name(self) -> str:
        return self.document.path.parent.resolve().name

    @cached_property
    def cells(self) -> tuple[Cell, ...]:
        """Every simulated cell, row by row: the order of all per-cell values."""
        array = self.manifest.array
        return (self.mesh or Mesh.whole(array.rows, array.columns)).cells

    def index_of(self, cell: Cell) -> int:
        return self._indices[cell]

    @cached_property
    def _indices(self) -> dict[Cell, int]:
        return {cell: index for index, cell in enumerate(self.cells)}

    def is_full(self, cell: Cell) -> bool:
        """Return whether `cell` is simulated by itself, and not as part of a lump."""
        return self.mesh is None or self.mesh.is_full(cell)

    def mesh_around(
        self,
        cell: Cell,
        background: Background = Background.SOLID_0,
        others: Iterable[Cell] = (),
        names: Iterable[str] = (),
    ) -> Mesh | None:
        """Return a mesh that keeps the lines of some cells in full; None for an unlumped array.

        The cells are `cell`, `others`, and any where the netlist has an element or node of `names`.
        """
        if not (self.pattern and (lumping := self.manifest.lumping)):
            return None
        cells = [cell, *others]
        kept = {"row": {each.row for each in cells}, "column": {each.column for each in cells}}
        for axis, at in (found for name in names for found in self.pattern.positions(name)):
            kept[axis].add(at)
        shape = self.manifest.array.rows, self.manifest.array.columns
        rows, columns = map(frozenset, kept.values())
        mesh = mesh_of(shape, (rows, columns), background, lumping.sections)
        if self.pattern.needs_every_crossing:
            mesh = mesh.dense()
        if (count := sum(len(mesh.in_row(row)) for row in mesh.rows.members)) > MAX_CELLS:
            raise InputError(
                f"this needs {count:,} simulated cells; the limit is {MAX_CELLS:,}.",
                "Name fewer rows, or lower `lumping`.",
            )
        return mesh

    def on(self, mesh: Mesh | None) -> "Circuit":
        """Return the circuit with its netlist drawn for `mesh`."""
        if mesh == self.mesh:
            return self
        assert self.pattern and mesh
        return replace(self, top=replace(self.top, elements=self.pattern.draw(mesh)), mesh=mesh)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.top, opaque=self.device_subcircuit)

    @cached_property
    def parasitics(self) -> Parasitics:
        return Parasitics(self.hierarchy)

    def rows_of(self, cell: Cell) -> range:
        """Return the indices of a cell's devices in `device_paths`; the first is `index_of`."""
        return range(self.index_of(cell), len(self.device_paths), len(self.cells))

    @cached_property
    def device_paths(self) -> tuple[str, ...]:
        """Each device's path, in the order of all per-device values: first devices, then second."""
        names = self.manifest.cell
        return tuple(
            f"{name_at(names.instance, cell)}.{name_at(device, cell)}"
            for device in names.devices
            for cell in self.cells
        )

    @cached_property
    def supplies(self) -> dict[str, str]:
        return {k: GROUND if v == "gnd" else v for k, v in self.manifest.supplies.items()}

    @cached_property
    def sources(self) -> dict[str, str]:
        """The line that each driven source belongs to."""
        lines = self.manifest.lines
        plain = (name for name, line in lines.items() if not line.address)
        named = {name_at(lines[name].source, cell): name for name in plain for cell in self.cells}
        return named | {source: name for source, (name, _) in self.address_bits.items()}

    @cached_property
    def address_bits(self) -> dict[str, tuple[str, int]]:
        """The line and the bit of each source of an address."""
        array = self.manifest.array
        return {
            str(line.source).replace("{bit}", str(bit)): (name, bit)
            for name, line in self.manifest.lines.items()
            if line.address
            for count in [array.columns if line.address == "column" else array.rows]
            for bit in range(max(count - 1, 1).bit_length())
        }

    @cached_property
    def floating(self) -> tuple[str, ...]:
        """The sources that an operation can cut off from their lines."""
        lines = {name for name, level in self.manifest.levels if level == FLOATING}
        return tuple(source for source, line in self.sources.items() if line in lines)

    @cached_property
    def sense_sources(self) -> tuple[str, ...]:
        sense = self.manifest.sense
        patterns = filter(None, (sense.source, None if sense.node else sense.minus))
        return tuple(dict.fromkeys(name_at(each, c) for each in patterns for c in self.cells))


def load_circuit(
    document: Document,
    manifest: Manifest,
    section: str | None = None,
    origin: Document | None = None,
    varies: bool = False,
) -> Circuit:
    """Render a manifest's netlist, and check that it has all that the manifest names.

    `section` replaces the section of `transistors`, or else that of each .lib in the netlist.
    `origin` is the file that holds the key `transistors`, if that is not the manifest. A
    circuit that `varies` keeps its random terms for Monte Carlo, with its libraries' mismatch on.

    A run's copy whose library is gone or has changed is loaded without the library, and the result
    says so in `origin.lost`.
    """
    folder = document.path.parent
    if not (stored := read_references(folder)):
        return _load(document, manifest, section, origin, {}, varies)
    keys = {each: key_of(folder / each.named_in, each.name) for each in stored}
    try:
        moved = {keys[library]: library.find(folder) for library in stored}
        return _load(document, manifest, section, origin, moved, varies)
    except LostLibrary as lost:
        bare = manifest.model_copy(update={"transistors": None})
        try:
            outline = _load(document, bare, None, None, dict.fromkeys(keys.values()))
        except InputError:
            raise lost from None
        return replace(outline, origin=Origin(tuple(stored), lost=lost))


def load_lumped(manifest: Manifest, load: Callable[[Manifest], Circuit]) -> Circuit:
    """Return a large array lumped around its centre cell, without rendering it in full.

    `load` renders a manifest. It is called for four small arrays, which give the pattern.
    """
    rows, columns = manifest.array.rows, manifest.array.columns
    square = min(rows, _SQUARE), min(columns, _SQUARE)
    circuits = {}
    for r, c in ((SMALL, SMALL), (rows, SMALL), (SMALL, columns), square):
        size = ArraySize.model_construct(rows=r, columns=c)
        circuits[r, c] = load(manifest.model_copy(update={"array": size}))
    small = circuits[SMALL, SMALL]
    with errors_at(small.document.where("lumping")):
        pattern = find_pattern({size: each.top for size, each in circuits.items()}, rows, columns)
    notice = (
        f"The {rows}x{columns} array is lumped: the cells near a defect are simulated in full, and "
        "so is its row or column wherever that has a victim. Elsewhere a lump cannot show a flip "
        "of single cells in it. `lumping: off` simulates every cell."
    )
    circuit = replace(
        small,
        manifest=small.manifest.model_copy(update={"array": manifest.array}),
        pattern=pattern,
        notices=(*small.notices, _LUMPED_TILE if manifest.mac else notice),
    )
    return circuit.on(circuit.mesh_around(Cell(rows // 2, columns // 2)))


def _load(
    document: Document,
    manifest: Manifest,
    section: str | None,
    origin: Document | None,
    moved: Moved,
    varies: bool = False,
) -> Circuit:
    netlist = document.path.parent / manifest.netlist.replace("\\", "/")
    if not is_file(netlist):
        raise InputError(
            f"no file {quoted(manifest.netlist)}.",
            "Give the netlist's path from this folder.",
            document.where("netlist"),
        )
    for keys, names in _named(manifest):
        check_shape(names, manifest.array.rows, manifest.array.columns, document.where(*keys))
    variables = {**manifest.parameters, **dict(manifest.array)}
    rendering = render(netlist, variables, None if manifest.transistors else section, moved, varies)
    rendering.read(document.path)
    block = circuit_of(rendering, netlist)
    is_titled = all(where != Location(str(netlist), 1) for _, where in block.cards())
    manifest = manifest.model_copy(update={"cell": as_flattened(manifest.cell, block)})
    slot = find_slot(block, manifest.cell, document)
    includes = library_includes(rendering, netlist, block, slot.model)
    block = native_circuit(block, slot, rendering, netlist)
    if None in moved.values():
        add_stand_ins(block, slot.model)
    if netlist.suffix.lower() != ".j2":
        set_parameters(block, manifest.parameters, rendering)
    locate = partial((origin or document).where, "transistors")
    if manifest.transistors:
        rendering.lines = list(block.cards())
        count = len(rendering.include_lines)
        top = parse_netlist(with_transistors(rendering, manifest.transistors, section, locate))
        includes.append(rendering.include_lines[count])
    else:
        top = linked(block, rendering)
    _check_cards(top, slot.model, manifest, document)
    sources = manifest.transistors.module_files(locate) if manifest.transistors else ()
    modules = load_modules(top, rendering, document.path, sources)
    slot.keep_electrodes(top, manifest.supplies.values())
    cell = slot.names(manifest.cell)
    grouped: dict[str, str] = {}
    if cell.elements:
        loose = manifest.model_copy(update={"cell": cell})
        cell, grouped = group_cells(top, loose, slot.model, document)
    given, manifest = manifest.cell, manifest.model_copy(update={"cell": cell})
    transistors, drawn = manifest.transistors, replace(top, elements=dict(top.elements))
    library = next((each.path for each in includes[-1:] if transistors), None)
    original = Original(
        netlist, variables, section, transistors, library, is_titled, slot, drawn, moved, varies
    )
    circuit = Circuit(
        manifest, document, top, slot.model, rendering.hashes, original, grouped, modules=modules
    )
    _check_names(circuit)
    if includes := [*includes, *(module.include for module in modules)]:
        found = origin_of(rendering, netlist, includes, document.path)
        # A library of which nothing is simulated, such as the netlist's own device, is not needed.
        if modules or any(at and at.file in found.library_files for _, at in top.cards()):
            places = {each.element.where for each in circuit.hierarchy.instances.values()}
            found = replace(with_circuitry(found, places), cell=given, section=section)
            circuit = replace(circuit, origin=found)
    rendering.notices += (module.notice() for module in modules)
    notices = (*rendering.notices, *idle_multipliers(top), *_fit_sources(circuit))
    return replace(circuit, notices=notices) if notices else circuit


def _named(manifest: Manifest) -> Iterator[tuple[tuple[str, ...], Names]]:
    """Yield the keys and the value of each setting that names something in every cell."""
    yield ("cell", "instance"), manifest.cell.instance
    yield from ((("cell", "elements", k), names) for k, names in manifest.cell.elements.items())
    yield from ((("lines", name, "source"), line.source) for name, line in manifest.lines.items())
    yield ("sense", "source"), manifest.sense.source
    yield ("sense", "node"), manifest.sense.node or ""
    yield ("sense", "minus"), manifest.sense.minus or ""


def _check_cards(top: Scope, device: str, manifest: Manifest, document: Document) -> None:
    for text, where in top.cards():
        if "faultsim_" in text.removeprefix(f"{WRAPPED}m"):
            raise InputError('names with "faultsim_" are reserved.', "Rename this one.", where)
    if device in top.subcircuits:
        raise InputError(
            f"the library defines {quoted(device)}, which the device model must supply.",
            "Give the devices' subcircuit another name in the netlist.",
            document.where("cell"),
        )
    known = Parameters()
    for text, _ in top.definitions:
        if text.startswith(".param "):
            known.define(text)
    # A run's copy is a plain netlist, whose parameters the manifest would set.
    for name, value in manifest.parameters.items():
        if name.lower() in known.texts and not isclose(known.value(name.lower()) or 0, value):
            raise InputError(
                f"a .param of the template or its library is called {quoted(name)} too, and has "
                "another value.",
                "Rename this parameter.",
                document.where("parameters", name),
            )


def _fit_sources(circuit: Circuit) -> Iterator[str]:
    """Turn round each line's source that is drawn upside down, and yield notices on sources."""
    elements = circuit.top.elements
    if turned := [name for name in circuit.sources if elements[name].nodes[0] == GROUND]:
        for name in turned:
            elements[name] = replace(elements[name], nodes=elements[name].nodes[::-1])
        yield f"Turned round, so that each level is the line's voltage: {some(turned)}."
    if running := [k for k, e in elements.items() if k not in circuit.sources and e.has_waveform]:
        yield (
            "Not in `lines`, so left with waveforms that start again with each sequence: "
            f"{some(running)}."
        )


def _check_names(circuit: Circuit) -> None:
    instances, manifest = circuit.hierarchy.instances, circuit.manifest

    def missing(what: str, name: str, known: list[str], *keys: str) -> InputError:
        return InputError(
            f"the {manifest.array.shape} netlist has no {what} {quoted(name)}."
            + did_you_mean(name, known[:2000]),
            "Correct the name here or in the netlist.",
            circuit.document.where(*keys),
        )

    devices = circuit.device_paths
    for path in devices:
        instance = instances.get(path)
        if instance is None or instance.element.model != circuit.device_subcircuit:
            raise missing("device", path, list(instances), "cell")
    present = [
        path
        for path, instance in instances.items()
        if instance.element.letter == "x" and instance.element.model == circuit.device_subcircuit
    ]
    if sorted(present) != sorted(devices):
        raise InputError(
            f"the netlist has {len(present)} devices, but `cell` and `array` name "
            f"{len(set(devices))} for {len(circuit.cells)} cells.",
            "Name each cell once, by {row} and {column} or in a table, and all its devices.",
            circuit.document.where("cell"),
        )
    voltage_sources = [name for name in circuit.top.elements if name.startswith("v")]
    for source, line in circuit.sources.items():
        if source not in voltage_sources:
            raise missing("top-level voltage source", source, voltage_sources, "lines", line)
    for line, names in manifest.lines.items():
        for source in (name_at(names.source, cell) for cell in circuit.cells if not names.address):
            if circuit.sources[source] != line:
                raise InputError(
                    f"{quoted(source)} drives both {line} and {circuit.sources[source]}.",
                    "Give each line a source of its own.",
                    circuit.document.where("lines", circuit.sources[source]),
                )
    sense, periphery = manifest.sense, manifest.periphery
    for key, meter in (("source", sense.source), ("minus", None if sense.node else sense.minus)):
        for source in (name_at(meter, cell) for cell in circuit.cells) if meter else ():
            if source not in voltage_sources:
                raise missing("top-level voltage source", source, voltage_sources, "sense", key)
    nodes: dict[tuple[str, ...], Names | None] = {
        ("sense", "node"): sense.node,
        ("sense", "minus"): sense.minus if sense.node else None,
        **{("supplies", name): node for name, node in circuit.supplies.items()},
    }
    if periphery and periphery.word_lines:
        nodes["periphery", "word_lines"] = periphery.word_lines.node
    for keys, pattern in nodes.items():
        for node in {name_at(pattern, cell) for cell in circuit.cells} if pattern else ():
            if node not in circuit.hierarchy.pins:
                raise missing("node", node, list(circuit.hierarchy.pins), *keys)
    for name, block in periphery.blocks.items() if periphery else ():
        for path in {name_at(block.instance, cell) for cell in circuit.cells}:
            if path not in instances or instances[path].ports is None:
                raise missing(
                    "subcircuit instance", path, list(instances), "periphery", "blocks", name
                )
