"""A campaign file joined to its circuit and device, with every default filled in."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from faultsim.arrays.circuit import Circuit, load_circuit
from faultsim.arrays.defects import Kind
from faultsim.arrays.manifest import ArraySize, Manifest
from faultsim.arrays.mismatch import transistor_variation
from faultsim.arrays.sites import SiteFinder
from faultsim.base.assets import bundled_campaigns
from faultsim.base.documents import Document, read_document
from faultsim.base.errors import InputError, Location, did_you_mean, errors_at
from faultsim.base.schema import validate
from faultsim.campaign.corners import Corner, CornerCircuit, corner_entries, folder_of, overrides
from faultsim.campaign.coupling import periphery_sequences
from faultsim.campaign.schema import (
    MAX_LUMPED_CELLS,
    MAX_SWEEPS,
    CampaignFile,
    MonteCarlo,
    check_totals,
    require_operation,
    sequences_of,
    too_large,
)
from faultsim.campaign.selections import (
    Selection,
    kinds_in,
    listed_selections,
    named_selections,
    with_homes,
)
from faultsim.campaign.site_list import SiteList
from faultsim.devices.device import Device, load_device
from faultsim.devices.model import Form
from faultsim.devices.variation import Variation, check_variation
from faultsim.faults.sequences import SensitizingSequence, all_sequences, with_parts
from faultsim.faults.states import Background, Cell

MEMORY_KEYS = ("sequences", "background", "aggressors", "monte_carlo")  # A tile has none of these.
_SLOW_TO_RENDER = 1024  # Cells.


@dataclass(frozen=True)
class ResolvedCampaign:
    """A campaign with its circuit and device loaded, and every default filled in.

    `circuit`, `device` and `sites` are those of one `corner`: the first, unless `at` chose another.
    """

    name: str
    document: Document
    corners: Mapping[str, Corner]
    corner: str
    form: Form | None
    kinds: Mapping[str, Kind]
    cells: tuple[Cell, ...]
    selections: tuple[Selection, ...]
    sequences: tuple[SensitizingSequence, ...]
    backgrounds: tuple[Background, ...]
    aggressors: Literal["none", "neighbours", "all"]
    monte_carlo: MonteCarlo | None
    seed: int

    def at(self, corner: str) -> "ResolvedCampaign":
        """Return the campaign as seen at one of its corners."""
        return self if corner == self.corner else replace(self, corner=corner)

    def only(self, *corners: str) -> "ResolvedCampaign":
        """Return the campaign without its other corners."""
        kept = {name: self.corners[name] for name in corners}
        return replace(self, corners=kept, corner=corners[0])

    @property
    def circuit(self) -> Circuit:
        return self.corners[self.corner].circuit

    @property
    def device(self) -> Device:
        return self.corners[self.corner].device

    @property
    def levels(self) -> int:
        return self.circuit.manifest.states.levels.count

    @cached_property
    def simulated(self) -> tuple[SensitizingSequence, ...]:
        """The sequences, and those that minimality, coupling and the periphery are judged by."""
        rests = all_sequences(0, self.levels) if self.aggressors != "none" else ()
        periphery = periphery_sequences(self.sequences) if self.circuit.manifest.periphery else ()
        return with_parts((*self.sequences, *rests, *periphery))

    @property
    def is_complete(self) -> bool:
        """Whether no key narrows the cells, the data or the static sequences that are tried."""
        return (
            self.aggressors == "all"
            and {Background.SOLID_0, Background.SOLID_1} <= {*self.backgrounds}
            and {*all_sequences(1, self.levels)} <= {*self.sequences}
        )

    @property
    def samples(self) -> int:
        return self.monte_carlo.samples if self.monte_carlo else 1

    @cached_property
    def swept_cells(self) -> tuple[Cell, ...]:
        """The cells that get a defect: those of `cells`, and those that named sites lie in."""
        return tuple(sorted({cell for each in self.selections for cell in each.cells(self.cells)}))

    @cached_property
    def sites(self) -> SiteFinder:
        return SiteFinder(self.circuit)


def resolve_campaign(
    reference: str | os.PathLike[str] | Document, room: int = 1
) -> ResolvedCampaign:
    """Read a campaign from a file, a folder with campaign.yaml, or a bundled name.

    `room` multiplies the limits on the file's size.
    """
    document = (
        reference
        if isinstance(reference, Document)
        else read_document(_campaign_path(reference), room)
    )
    file = validate(CampaignFile, document)
    entries = corner_entries(file.corners, document)
    circuits = {name: CornerCircuit(file, document, *entry) for name, entry in entries.items()}
    first = next(iter(circuits.values()))
    cells = _cells(file, document, first.manifest.array)
    device = _device(file, document, first)
    for circuit in circuits.values() if device.spec.neighbours else ():
        circuit.keep_whole(f"device {device.name} depends on its neighbours, and a lump has none")
    if first.manifest.mac:
        file = _for_tile(file, document, device)
    kinds = kinds_in(file, document, device, first.manifest.mac)
    selections = named_selections(file, document, kinds, len(first.manifest.cell.devices) == 1)
    monte_carlo = _monte_carlo(file.monte_carlo, document, _adapted(device, file, document, first))
    levels = first.manifest.states.levels.count
    sequences = sequences_of(file.sequences, first.manifest, document)
    backgrounds = tuple(sorted(set(file.background)))
    if len(cells) * len(entries) > _SLOW_TO_RENDER:
        sizes = _fewest_sizes(selections, first.document, first.manifest)
        repeats = len(cells) * len(backgrounds) * len(entries)
        trials = len(sequences) * (monte_carlo.samples if monte_carlo else 1)
        check_totals(document, sum(sizes) * trials * repeats, len(sizes) * repeats)
    if len(cells) > MAX_LUMPED_CELLS and any(each.manifest.lumping for each in circuits.values()):
        raise _too_many_cells(document, len(cells))
    corners = {}
    for name, (entry, keys) in entries.items():
        manifest = circuits[name].manifest
        differs = {
            "the array's size": manifest.array != first.manifest.array,
            "the number of levels": manifest.states.levels.count != levels,
            "whether it has `mac`": bool(manifest.mac) != bool(first.manifest.mac),
        }
        if what := " and in ".join(filter(differs.get, differs)):
            raise InputError(
                f"this corner differs from the first in {what}.",
                "Give it a campaign of its own.",
                document.where(*keys),
            )
        with errors_at(document.where(*keys)):
            for operation in filter(None, {sequence.computes for sequence in sequences}):
                require_operation(operation, manifest)
        given, known = entry.device.parameters, device.spec.parameters
        changes = overrides(given, known, document, *keys, "device", "parameters")
        own = _adapted(device, file, document, circuits[name]).with_parameters(changes)
        corners[name] = Corner(_with_notice(circuits[name].load(), file, device), own)
    if monte_carlo:
        corners = {name: _varied(each, monte_carlo, document) for name, each in corners.items()}
    finder = SiteFinder(next(iter(corners.values())).circuit)
    try:
        moves = file.cells is None
        selections = [with_homes(each, document, finder, cells[0], moves) for each in selections]
        selections += listed_selections(file, document, SiteList(finder, kinds, cells), room)
    except InputError as error:
        # The site may lie in a library that a run's copy can no longer load.
        raise finder.circuit.origin.lost or error from None
    if notices := [text for each in selections if each.layout for text in each.layout.notices]:
        for name, corner in corners.items():
            said = (*corner.circuit.notices, *dict.fromkeys(notices))
            corners[name] = replace(corner, circuit=replace(corner.circuit, notices=said))
    return ResolvedCampaign(
        name=file.name or "".join(c if c.isprintable() else "?" for c in document.path.stem),
        document=document,
        corners=corners,
        corner=next(iter(corners)),
        form=file.device.form,
        kinds=kinds,
        cells=cells,
        selections=tuple(selections),
        sequences=sequences,
        backgrounds=backgrounds,
        aggressors=file.aggressors,
        monte_carlo=monte_carlo,
        seed=file.seed,
    )


def check_inside(cell: Cell, array: ArraySize) -> None:
    """Raise InputError unless `cell` is in the array."""
    if not (0 <= cell.row < array.rows and 0 <= cell.column < array.columns):
        raise InputError(
            f"cell {cell} is outside the {array.shape} array.",
            f"Rows go from 0 to {array.rows - 1}, and columns from 0 to {array.columns - 1}.",
        )


def _for_tile(file: CampaignFile, document: Document, device: Device) -> CampaignFile:
    """Return a tile's campaign with one sweep for each defect. Refuse what only a memory has."""
    if device.spec.chance or device.spec.neighbours:
        raise InputError(
            f"device {device.name} has `chance` or `neighbours`, which a tile does not simulate.",
            "Use a copy of the device without those keys.",
            document.where("device"),
        )
    for key in (key for key in MEMORY_KEYS if key in file.model_fields_set):
        raise InputError(
            f"`{key}` is for a memory, and this circuit is a tile that multiplies and accumulates.",
            "Remove it. A tile gets its own patterns, and its circuit.yaml states its noise.",
            document.where(key),
        )
    return file.model_copy(update={"background": (Background.SOLID_0,), "aggressors": "none"})


def _campaign_path(reference: str | os.PathLike[str]) -> Path:
    # Unlike Path's methods, these do not raise on a name that is too long.
    path, known = Path(reference), bundled_campaigns()
    if os.path.isfile(path / "campaign.yaml"):  # noqa: PTH113
        return path / "campaign.yaml"
    if os.path.exists(path) and not os.path.isdir(path):  # noqa: PTH110, PTH112
        return path
    if shipped := known.get(str(reference).lower()):
        return shipped
    raise InputError(
        f"there is no such campaign.{did_you_mean(str(reference), known)}",
        f"Name a YAML file, a folder that holds campaign.yaml, or one of: {', '.join(known)}.",
        Location(str(path)),
    )


def _cells(file: CampaignFile, document: Document, array: ArraySize) -> tuple[Cell, ...]:
    rows, columns = range(array.rows), range(array.columns)
    if file.cells is None:
        return (Cell(array.rows // 2, array.columns // 2),)
    if file.cells == "all":
        if (count := array.rows * array.columns) > MAX_SWEEPS:
            raise _too_many_cells(document, count)
        return tuple(Cell(row, column) for row in rows for column in columns)
    if file.cells == "corners":
        return tuple(sorted({Cell(r, c) for r in (0, rows[-1]) for c in (0, columns[-1])}))
    for index, (row, column) in enumerate(file.cells):
        with errors_at(document.where("cells", index)):
            check_inside(Cell(row, column), array)
    return tuple(sorted({Cell(*cell) for cell in file.cells}))


def _too_many_cells(document: Document, count: int) -> InputError:
    cause = too_large(document, count, "cells of a lumped array", MAX_LUMPED_CELLS).cause
    return InputError(cause, "Write `cells: corners`, or list some.", document.where("cells"))


def _device(file: CampaignFile, document: Document, circuit: CornerCircuit) -> Device:
    if file.device.model:
        folder = folder_of("device", file.device.model, document.where("device", "model"))
    else:
        folder = folder_of("device", circuit.manifest.device, circuit.document.where("device"))
    return load_device(folder)


def _adapted(
    device: Device, file: CampaignFile, document: Document, circuit: CornerCircuit
) -> Device:
    """Return the device with the circuit's parameters, if it has them all, and the campaign's."""
    manifest, known = circuit.manifest, device.spec.parameters
    if not file.device.model or _has_parameters_of(device, manifest):
        own = overrides(manifest.device_parameters, known, circuit.document, "device_parameters")
        device = device.with_parameters(own)
    given = overrides(file.device.parameters, known, document, "device", "parameters")
    return device.with_parameters(given)


def _has_parameters_of(device: Device, manifest: Manifest) -> bool:
    known = {name.lower() for name in device.spec.parameters}
    return all(name.lower() in known for name in manifest.device_parameters)


def _with_notice(circuit: Circuit, file: CampaignFile, device: Device) -> Circuit:
    """Add a notice on what becomes of `device_parameters` if the campaign names a device."""
    if not (file.device.model and (names := ", ".join(circuit.manifest.device_parameters))):
        return circuit
    notice = f"The circuit sets {names} of device {device.name}, unless the campaign does."
    if not _has_parameters_of(device, circuit.manifest):
        notice = f"The circuit's values of {names} are not used: device {device.name} lacks some."
    return replace(circuit, notices=(*circuit.notices, notice))


def _monte_carlo(given: MonteCarlo | None, document: Document, device: Device) -> MonteCarlo | None:
    if given is None:
        return None
    if not given.model_fields_set & {*Variation.model_fields}:
        given = given.model_copy(update=dict(device.spec.variation))
    check_variation(given, device.spec.parameters, document, "monte_carlo")
    return given


def _varied(corner: Corner, given: MonteCarlo, document: Document) -> Corner:
    """Add a notice on how the transistors vary. Refuse samples that would all be the same."""
    circuit, device = corner.circuit, corner.device
    if circuit.origin.lost:
        return corner
    transistors = transistor_variation(circuit)
    spreads = (*given.device_to_device.values(), *given.cycle_to_cycle.values())
    if not (transistors.varies or any(each.sigma for each in spreads)):
        raise InputError(
            f"nothing varies, so all samples of device {device.name} would be the same.",
            "Add `device_to_device` or `cycle_to_cycle`, with a parameter and its spread: "
            f"{{{next(iter(device.spec.parameters), 'name')}: 5%}}.",
            document.where("monte_carlo"),
        )
    if given.transistors == "nominal" or not (notice := transistors.notice()):
        return corner
    return replace(corner, circuit=replace(circuit, notices=(*circuit.notices, notice)))


def _fewest_sizes(
    selections: Sequence[Selection], circuit_document: Document, manifest: Manifest
) -> list[int]:
    """Count the sizes of each defect in a small array's corner cell: a bound for any cell."""
    array = manifest.array
    small = ArraySize(rows=min(array.rows, 2), columns=min(array.columns, 2))
    try:
        changes = {"array": small, "transistors": None}
        circuit = load_circuit(circuit_document, manifest.model_copy(update=changes))
    except InputError:
        return []  # The netlist has one fixed size, or a flaw that the real array will show.
    finder = SiteFinder(circuit)
    counts = {
        (selection.kind, site.name): len(selection.sizes)
        for selection in selections
        for site in selection.kind.sites(finder, Cell(0, 0))
        if {"all", site.name} & {*selection.sites}
    }
    return list(counts.values())
