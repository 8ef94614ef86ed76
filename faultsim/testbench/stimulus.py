"""Operations to piecewise-linear waveforms on the lines' sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from faultsim.arrays.circuit import Circuit
from faultsim.arrays.drives import FLOATING, Drive, Write, Writes
from faultsim.arrays.manifest import Manifest
from faultsim.arrays.names import name_at
from faultsim.faults.sequences import Operation, SensitizingSequence
from faultsim.faults.states import Cell
from faultsim.sim.jobs import Corners

REST_STEPS = 50  # No pulse limits the time step of a rest, so it grows with the rest's length.


class SwitchingCycle(NamedTuple):
    """The time from a write that switches a cell to the next, in which its parameters stay.

    `draw` numbers these times if parameters vary from cycle to cycle, and `struck` says that an
    intermittent defect has struck.
    """

    draw: int = 0
    struck: bool = False
    of: Cell | None = None  # Whose it is, if not the addressed cell's.


class Access(NamedTuple):
    """One cycle: an operation on a cell, or None to let the array rest for as long as a read.

    A rest with `seconds` lasts that long instead.

    A write with no `write` has its full width. A read that `also` selects other cells is a test;
    in a compute operation that is the second operand. Address lines rest at `previous`, if it is
    set, and else at the cell. They go back there afterwards, unless the address `stays`.
    """

    cell: Cell
    operation: Operation | None
    switching: SwitchingCycle = SwitchingCycle()
    write: Write | None = None
    also: tuple[Cell, ...] = ()
    previous: Cell | None = None
    stays: bool = False
    seconds: float = 0.0

    @property
    def pulses(self) -> object:
        """What decides the waveforms, apart from the cell. What a read expects does not."""
        is_read = self.operation and self.operation.reads
        return "r" if is_read else self.operation, *self[2:]


class Cycle(NamedTuple):
    """When an access starts, when its sensed flat top ends (the strobe), and when it stops."""

    access: Access
    start: float
    strobe: float
    stop: float
    settled: tuple[float, ...] = ()  # The end of each flat top.

    @property
    def name(self) -> str:
        operation = self.access.operation
        if operation and operation.senses and not operation.reads:
            return operation.kind.upper()
        return str(operation or "rest")

    @property
    def is_read(self) -> bool:
        return self.access.operation is not None and self.access.operation.senses


@dataclass(frozen=True, slots=True)
class Stimulus:
    """The waveform of each source over some cycles, and the longest time step that suits them."""

    waveforms: dict[str, Corners]
    cycles: tuple[Cycle, ...]
    step: float
    stop: float


def accesses_of(
    sequence: SensitizingSequence,
    cell: Cell,
    redrawn: bool = False,
    writes: Writes | None = None,
    second: Cell | None = None,
) -> tuple[Access, ...]:
    """Return the cycles that apply a sequence to a cell.

    A sequence with no operation rests for a cycle, which gives a state fault time to show.
    """
    accesses, switching = [], SwitchingCycle()
    for operation, (held, value) in zip(sequence.operations, sequence.changes(), strict=True):
        write = writes[held, value] if writes and operation.writes else None
        if value != held:
            switched = second if operation.kind == "copy" else None
            switching = SwitchingCycle(switching.draw + redrawn, operation.struck, switched)
        also = (second,) if second and operation.computes else ()
        accesses.append(Access(cell, operation, switching, write, also))
    return tuple(accesses) or (Access(cell, None),)


def connection(source: str) -> str:
    """Return the name of the source whose 1 joins a line that can float to its driver."""
    return f"vfaultsim_join_{source}"


def build_stimulus(circuit: Circuit, accesses: Sequence[Access], step: float) -> Stimulus:
    """Return the waveforms of every line for these accesses, one after another."""
    manifest, timing = circuit.manifest, circuit.manifest.timing
    rests = {source: manifest.lines[line].rest for source, line in circuit.sources.items()}
    resting = accesses[0].previous or accesses[0].cell
    rests |= {source: _bit(circuit, source, resting, resting) for source in circuit.address_bits}
    rests |= dict.fromkeys(map(connection, circuit.floating), 1.0)
    points = {source: [(0.0, rest)] for source, rest in rests.items()}
    # Two breakpoints closer than its step size make ngspice forget that size, even while it is
    # still growing from time zero. Each pulse then gets the same time points wherever it is in a
    # transient, so steps can be joined.
    pause = min(0.45 * step, 0.2 * timing.lead)
    cycles = []
    start = 0.0
    for access in accesses:
        drive = _drive(manifest, access)
        rise, tops = start + timing.lead, list[tuple[float, float]]()
        widths = (drive or manifest.operations.r).widths(timing.width)
        if drive and access.write:
            widths[widths.index(max(widths))] = access.write.width
        for width in widths:
            begin = (tops[-1][1] if tops else rise) + timing.edge
            tops.append((begin, begin + width))
        fall = tops[-1][1] + timing.edge
        for source in circuit.sources if drive else ():
            levels, rest = _levels(circuit, source, drive, access), rests[source]
            if access.stays and source in circuit.address_bits:
                rests[source] = _bit(circuit, source, access.cell, access.cell)
            if FLOATING in levels:
                joined = min(pause, timing.tail / 2)
                points[connection(source)] += [(rise - pause, 1), (rise, 0)]
                points[connection(source)] += [(fall, 0), (fall + joined, 1)]
            elif {*levels, rests[source]} != {rest}:
                points[source] += [(rise - pause, rest), (rise, rest)]
                points[source] += [
                    (time, float(level))
                    for top, level in zip(tops, levels, strict=True)
                    for time in top
                ]
                points[source].append((fall, rests[source]))
        strobe = tops[drive.sensed - 1 if drive else 0][1]
        cycles.append(Cycle(access, start, strobe, fall + timing.tail, tuple(t for _, t in tops)))
        if access.seconds:
            cycles[-1] = Cycle(access, start, start + access.seconds, start + access.seconds)
        start = cycles[-1].stop
        # A time point here leaves a floating node where a transient that ended here would.
        for source, rest in rests.items():
            points[source].append((start, rest))
    waveforms = {source: tuple(corners) for source, corners in points.items()}
    if all(each.seconds for each in accesses):
        step = start / REST_STEPS
    return Stimulus(waveforms, tuple(cycles), step, start)


def _drive(manifest: Manifest, access: Access) -> Drive | None:
    operations, operation, write = manifest.operations, access.operation, access.write
    if operation is None or (write and not write.width):
        return None
    if operation.reads:
        return (operations.test if access.also else None) or operations.r
    if not operation.writes:
        return operations.compute[operation.kind]
    return operations.w1 if (write.up if write else operation.value) else operations.w0


def _levels(
    circuit: Circuit, source: str, drive: Drive | None, access: Access
) -> list[float | str]:
    """Return a source's level in each pulse of an access."""
    name = circuit.sources[source]
    line = circuit.manifest.lines[name]
    found: list[float | str] = []
    for pulse in drive.pulses if drive else ():
        cells = (access.cell, *access.also)
        first, *others = [cells[min(pulse.operand, len(cells)) - 1]] if pulse.operand else cells
        if line.address:
            found.append(_bit(circuit, source, first, others[0] if others else first))
        elif level := pulse.levels.get(name):
            beside = any(source == name_at(line.source, cell) for cell in others)
            found.append(level.of(source == name_at(line.source, first), beside, line.rest))
        else:
            found.append(line.rest)
    if (scale := access.write.scale if access.write else 1) != 1:
        scaled = name in circuit.manifest.operations.carrying_writes
        return [
            line.rest + (float(each) - line.rest) * scale if scaled and each != FLOATING else each
            for each in found
        ]
    return found


def _bit(circuit: Circuit, source: str, first: Cell, second: Cell) -> float:
    name, bit = circuit.address_bits[source]
    line = circuit.manifest.lines[name]
    address = {"row": first.row, "second": second.row, "column": first.column}[str(line.address)]
    return line.high if line.high is not None and address >> bit & 1 else line.rest
