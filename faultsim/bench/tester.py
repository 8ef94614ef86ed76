"""The tester's side of a March test: which pulses each step gets."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from faultsim.bench.drives import FLOATING
from faultsim.bench.manifest import Manifest
from faultsim.bench.references import Comparator
from faultsim.bench.rig import Rig, Stored
from faultsim.bench.stimulus import Access, Spell, Write
from faultsim.devices.defects import Strike
from faultsim.errors import InputError
from faultsim.memory.march.addressing import Shape
from faultsim.memory.march.elements import MarchOperation
from faultsim.memory.march.steps import Step
from faultsim.memory.sequences import MAJORITY, Operation, SensitizingSequence
from faultsim.memory.states import Cell
from faultsim.units import format_quantity

MOST_WIDTH = 1000  # Times the usual.
MOST_VOLTAGE = 3


class Setup(NamedTuple):
    """What the defect-free circuit tells the tester: the state of each value, and references."""

    written: tuple[Stored, ...]
    comparator: Comparator


class Context(NamedTuple):
    """What a step's pulses depend on. Each part is kept only where it matters.

    `held` is what a good memory holds, `previous` the last address, and `struck` whether an
    intermittent defect struck its cell's last switch.
    """

    held: tuple[int, ...] = ()
    previous: Cell | None = None
    struck: bool = False


class Way(NamedTuple):
    chance: float
    access: Access
    after: Context


@dataclass
class Tester:
    """Drives an array whose defect, in `cell`, may `strike`."""

    rig: Rig
    setup: Setup
    cell: Cell
    strike: Strike | None = None
    _ways: dict[object, tuple[Way, ...]] = field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        return self.rig.circuit.manifest.array.shape

    @property
    def levels(self) -> int:
        return len(self.setup.written)

    def powered_up(self, others: int, own: int) -> tuple[list[float], Context]:
        """Every device's state, with `own` in the defective cell."""
        held = tuple(own if cell == self.cell else others for cell in self.rig.circuit.cells)
        stored = (self.setup.written[value] for value in held)
        devices = zip(*(s if isinstance(s, tuple) else (s,) for s in stored), strict=True)
        context = Context(held if self.strike or self.levels > 2 else ())
        return [state for device in devices for state in device], context

    def ways(self, context: Context, step: Step) -> tuple[Way, ...]:
        """One way to apply `step`; or two, of which the defect strikes the last."""
        key = context, step.cell, step.operation
        if (ways := self._ways.get(key)) is None:
            ways = self._ways[key] = tuple(self._build(context, step))
        return ways

    def _build(self, context: Context, step: Step) -> Iterator[Way]:
        circuit, operation, held = self.rig.circuit, step.operation, self._held(context.held, step)
        chances, home = {context.struck: 1.0}, circuit.index_of(self.cell)
        if self.strike and held[home] != context.held[home]:
            exposed = (held[home] > context.held[home]) == self.strike.value
            chance = self.strike.probability * exposed
            chances = {False: 1 - chance, True: chance}
        write = None
        if operation.kind == "w":
            before = context.held[circuit.index_of(step.cell)] if self.levels > 2 else 0
            usual = self.rig.writes.get((before, operation.value))
            write = weakened(circuit.manifest, operation, usual) if operation.is_weakened else usual
        # What an operation expects is no part of its stimulus.
        applied = Operation(operation.kind, operation.value if operation.kind == "w" else 0)
        also, addressed = (step.second,) if step.second else (), bool(circuit.address_bits)
        for struck, chance in chances.items():
            spell = Spell(struck=True, of=self.cell) if struck else Spell()
            access = Access(step.cell, applied, spell, write, also, context.previous, addressed)
            if chance:
                yield Way(chance, access, Context(held, step.cell if addressed else None, struck))

    def _held(self, held: tuple[int, ...], step: Step) -> tuple[int, ...]:
        operation = step.operation
        if not held or (operation.senses and operation.kind != "copy"):
            return held
        index, value = self.rig.circuit.index_of(step.second or step.cell), operation.value
        if operation.kind in MAJORITY:
            value = SensitizingSequence(held[index]).computing(operation.kind).final
        return (*held[:index], value, *held[index + 1 :])


def usual_width(manifest: Manifest, up: bool) -> float:
    operations = manifest.operations
    return max((operations.w1 if up else operations.w0).widths(manifest.timing.width))


def usual_voltage(manifest: Manifest, up: bool) -> float:
    """The furthest that a write takes its lines apart, each from its rest."""
    operations = manifest.operations
    swings = [
        float(each) - manifest.lines[name].rest
        for pulse in (operations.w1 if up else operations.w0).pulses
        for name, level in pulse.levels.items()
        if name in operations.carrying_writes
        for each in (level.selected, level.others)
        if each is not None and each != FLOATING
    ]
    return max([0, *swings]) - min([0, *swings])


def weakened(manifest: Manifest, operation: MarchOperation, usual: Write | None) -> Write:
    """`usual` is the pulse that tuning found, in a multilevel array."""
    up = usual.up if usual else bool(operation.value)
    width, scale = usual.width if usual else usual_width(manifest, up), 1.0
    if (given := operation.width) and width:
        width = given.value * (width if given.unit == "%" else 1)
    if given := operation.voltage:
        scale = given.value / (1 if given.unit == "%" else usual_voltage(manifest, up) or 1)
    if width > MOST_WIDTH * usual_width(manifest, up) or scale > MOST_VOLTAGE:
        raise InputError(
            f"a write may have at most {MOST_WIDTH} times its usual width of "
            f"{format_quantity(usual_width(manifest, up), 's')}, and {MOST_VOLTAGE} times its "
            f"voltage of {format_quantity(usual_voltage(manifest, up), 'V')}.",
            "Give less, with its unit: w0[t=5ns] or w0[v=1.8V].",
        )
    return Write(up, width, scale)
