"""A circuit on the test stand: all that a method may know, which is never the injected faults."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

from faultsim.analysis.crossbar.functional import CellModel, FunctionalCrossbar, Network
from faultsim.assets import find_folder
from faultsim.bench.behaviours import SimulatedBehaviour
from faultsim.bench.bench import Bench
from faultsim.bench.check import build_rig, calibrate
from faultsim.bench.circuit import Circuit, load_circuit
from faultsim.bench.fault_types import FaultType, read_fault_types
from faultsim.bench.manifest import ArraySize, declared_parameters, read_manifest
from faultsim.bench.options import with_options
from faultsim.bench.references import Comparator
from faultsim.bench.rig import Rig
from faultsim.bench.spice_crossbar import SpiceCrossbar
from faultsim.bench.tester import Setup
from faultsim.campaign.overrides import folder_of, overrides
from faultsim.devices.defects import require_parameter
from faultsim.devices.device import load_device
from faultsim.devices.model import Model, build_model
from faultsim.documents.reader import read_document
from faultsim.errors import InputError
from faultsim.memory.crossbar import Crossbar, Fault, Pulse
from faultsim.memory.march.addressing import Shape
from faultsim.memory.states import Cell
from faultsim.spice.session import Session
from faultsim.spice.toolchain import find_ngspice
from faultsim.workflows.progress import Progress

MOST_SIMULATED = 32 * 32  # Cells.
MOST_FUNCTIONAL = 1024 * 1024
SAMPLE = Shape(2, 2)  # The array in which the functional memory's cells are simulated.


@dataclass(frozen=True)
class Design:
    """`shape` is the circuit's own by default. `margin` is in amperes; None is the method's own."""

    circuit: str
    shape: Shape | None = None
    functional: bool = False
    margin: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    options: Mapping[str, str] = field(default_factory=dict)


class Stand:
    def __init__(self, design: Design, session: Session, progress: Progress) -> None:
        self.design, self.session, self.progress = design, session, progress
        # For a good array that is simulated by turns with the one under test, so both stay loaded.
        self.beside = Session(session.ngspice)
        path = find_folder("circuit", design.circuit, Path()) / "circuit.yaml"
        self._document = document = with_options(read_document(path), design.options)
        declared = declared_parameters(document)
        given = {require_parameter(k, declared): value for k, value in design.parameters.items()}
        self.manifest = manifest = read_manifest(document, declared | given)
        self.name, self.levels = path.parent.resolve().name, manifest.states.levels.count
        self.shape = design.shape or manifest.array.shape
        device = load_device(folder_of("device", manifest.device, document.where("device")))
        own = manifest.device_parameters
        self.device = device.with_parameters(
            overrides(own, device.spec.parameters, document, "device_parameters")
        )
        self.circuit, self.prepared = cache(self._circuit), cache(self._prepared)
        self.types: Mapping[str, FaultType] = read_fault_types(path, self.device)

    def require_size(self) -> None:
        cells = self.shape.area
        if cells > (most := MOST_FUNCTIONAL if self.design.functional else MOST_SIMULATED):
            raise InputError(
                f"the {self.shape} array is over the limit of {most:,} cells.",
                "Use a smaller one." + " Or add --functional." * (not self.design.functional),
            )

    @cached_property
    def model(self) -> Model:
        model = build_model(self.device, self.session.ngspice, None)
        if model.notice:
            self.progress.notice(model.notice)
        return model

    @cached_property
    def cells(self) -> CellModel:
        """How good and faulty cells respond."""
        rig, setup = self.prepared(SAMPLE)
        good, *faulty = (
            SimulatedBehaviour(rig, setup, self.session, kind, Cell(0, 0))
            for kind in (None, *self.types.values())
        )
        states = (good.after(good.start, 0, Pulse(0, level)) for level in range(self.levels))
        comparator, sign = setup.comparator, setup.comparator.thresholds.sign
        return CellModel(
            tuple(good.current(state, 0) for state in states),
            good,
            dict(zip(self.types, faulty, strict=True)),
            cache(lambda operation, current: comparator.output(operation, sign * current)),
        )

    def memory(self, faults: Sequence[Fault] = (), network: Network | None = None) -> Crossbar:
        """A new array. Without a `network`, a functional one sums its cells' currents."""
        self.require_size()
        if self.design.functional:
            return FunctionalCrossbar(self.shape, self.cells, faults, network)
        placed = [(fault.cell, self.types[fault.type]) for fault in faults]
        return SpiceCrossbar(*self.prepared(self.shape), self.session, placed)

    def _circuit(self, shape: Shape) -> Circuit:
        array = ArraySize.model_construct(rows=shape.rows, columns=shape.columns)
        return load_circuit(self._document, self.manifest.model_copy(update={"array": array}))

    def _prepared(self, shape: Shape) -> tuple[Rig, Setup]:
        """The defect-free array of that shape, with its pulses and references."""
        rig = build_rig(self.circuit(shape), self.model, self.session)
        centre = Cell(shape.rows // 2, shape.columns // 2)
        written = calibrate(Bench(rig, (), self.session), centre)
        return rig, Setup(
            written, Comparator(rig.scale.thresholds, self.manifest.states.boundaries)
        )


@contextmanager
def open_stand(design: Design, progress: Progress) -> Iterator[Stand]:
    with Session(find_ngspice()) as session:
        stand = Stand(design, session, progress)
        with stand.beside:
            yield stand
