"""Why a bridge's faults differ from Goel's Table 2, from the waveforms of the point in question."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from faultsim.bench.bench import Bench
from faultsim.bench.check import calibrate
from faultsim.bench.names import name_at
from faultsim.bench.rig import Rig, Start, View
from faultsim.bench.stimulus import accesses_of
from faultsim.campaign.campaign import ResolvedCampaign
from faultsim.campaign.plan import defect_named
from faultsim.memory.dictionary import Row
from faultsim.memory.primitives import FaultPrimitive
from faultsim.memory.sequences import SensitizingSequence
from faultsim.memory.states import Background, Cell
from faultsim.papers.goel.table import IRF, SA0, SA1, WDF0, WDF1, Fault, cells_of, named
from faultsim.spice.session import Session
from faultsim.units import format_quantity

UNEXPLAINED = "no known cause shows"

# What shows each of the paper's faults. Its IRF is a 0 that is read beside a conducting 1.
_SENSITIZED = {
    SA0: ("0w1", Background.SOLID_0),
    SA1: ("1w0", Background.SOLID_0),
    IRF: ("0r0", Background.SOLID_1),
    WDF0: ("1w0", Background.SOLID_1),
    WDF1: ("0w1", Background.SOLID_0),
}
# Shares of the supply: a node is low below the first, and two are apart by more than the second.
_LOW, _APART = 0.1, 0.3


class Trial(NamedTuple):
    """A sequence on `addressed`, and the cell to watch."""

    sequence: str
    addressed: Cell
    victim: Cell
    background: Background
    flipped: Cell | None = None


def trial_for(fault: Fault) -> Trial:
    """Where one of the paper's faults should have shown."""
    sequence, background = _SENSITIZED[fault.name]
    return Trial(sequence, fault.aggressor or fault.victim, fault.victim, background)


def trial_of(row: Row) -> Trial:
    """The point that gave one of our rows."""
    primitive, background = FaultPrimitive.parse(row.fp or ""), Background(row.background)
    victim, aggressor = cells_of(row)
    addressed, other, held = victim, aggressor, primitive.aggressor
    if aggressor and primitive.victim is not None:
        addressed, other, held = aggressor, victim, primitive.victim
    flipped = other if other and held != background.value_at(other) else None
    return Trial(row.sequence, addressed, victim, background, flipped)


class Moment(NamedTuple):
    """The end of a pulse: the bridge's two nodes, and the victim's ports and device."""

    ends: tuple[float, ...]
    ports: dict[str, float]
    across: float
    through: float


class Seen(NamedTuple):
    """`moments` has the strobe, and then the negative half if it is a read."""

    moments: list[Moment]
    sensed: float | None
    result: str
    inner: tuple[bool, ...]  # Whether each end of the bridge lies behind a gate.


class Examiner:
    """Simulates trials of a campaign's bridges at one corner, beside the good circuit."""

    def __init__(self, campaign: ResolvedCampaign, rig: Rig, session: Session) -> None:
        self._campaign, self._rig, self._cell = campaign, rig, campaign.cells[0]
        self._good = Bench(rig, (), session)
        self._written = calibrate(self._good, self._cell)
        self._bench = cache(lambda defect: Bench(rig, (defect,), session))

    def why(self, identifier: str, trials: Sequence[tuple[Fault, Trial]]) -> list[str]:
        """A sentence for each sequence and set of causes, with the figures of its first fault."""
        defect = defect_named(self._campaign, identifier, self._cell)
        sizes, nodes = self._campaign.selections[0].sizes[:1], defect.site.nodes or ()
        vdd = self._rig.circuit.manifest.parameters["vdd"]
        # All trials on one deck, then all on the other, so that each is loaded once.
        good = [self._see(self._good, (), nodes, trial) for _, trial in trials]
        names: dict[Hashable, dict[str, None]] = defaultdict(dict)
        accounts: dict[Hashable, str] = {}
        for (fault, trial), expected in zip(trials, good, strict=True):
            seen = self._see(self._bench(defect), sizes, nodes, trial)
            found = dict(_causes(seen, expected, trial, vdd))
            key = (trial.sequence, trial.addressed == trial.victim, *found)
            text = "; ".join((*(found.values() or [UNEXPLAINED]), seen.result))
            names[key][fault.name] = None
            accounts.setdefault(key, f"in {trial.sequence} on {named(trial.addressed)}, {text}")
        return [f"{', '.join(names[key])}: {text}." for key, text in accounts.items()]

    def wired_and(self, identifier: str, trial: Trial) -> tuple[float, bool]:
        """The voltage of a bridge at the strobe, and whether that is low."""
        defect = defect_named(self._campaign, identifier, self._cell)
        sizes, nodes = self._campaign.selections[0].sizes[:1], defect.site.nodes or ()
        volts = max(self._see(self._bench(defect), sizes, nodes, trial).moments[0].ends)
        return volts, volts < _LOW * self._rig.circuit.manifest.parameters["vdd"]

    def _see(
        self, bench: Bench, sizes: tuple[float, ...], nodes: tuple[str, ...], trial: Trial
    ) -> Seen:
        circuit, decks = self._rig.circuit, bench.decks
        sequence, manifest = SensitizingSequence.parse(trial.sequence), circuit.manifest
        start = Start(
            trial.addressed,
            trial.background,
            self._written,
            chosen=View(trial.addressed, trial.flipped),
        )
        accesses = accesses_of(sequence, trial.addressed)
        waveforms = bench.whole(sizes, start.states(circuit, sequence.initial), accesses)
        cycle, index = bench.stimulus(accesses).cycles[-1], circuit.index_of(trial.victim)
        cell = circuit.hierarchy.instances[name_at(manifest.cell.instance, trial.victim)]

        def moment(time: float) -> Moment:
            values = waveforms.at(time)
            ends, ports = (
                [float(values[decks.row_of[n]]) for n in at] for at in (nodes, cell.nodes)
            )
            across = float(decks.device_voltages(values)[index])
            through = across / math.exp(decks.log_resistances(values)[index])
            return Moment(
                (*ends,), dict(zip(cell.ports or (), ports, strict=True)), across, through
            )

        half = manifest.timing.edge + manifest.parameters["read_width"]
        times = (cycle.strobe, cycle.strobe - half) if cycle.is_read else (cycle.strobe,)
        end = bench.observe(waveforms, cycle)
        ohms = format_quantity(math.exp(end.log_resistances[index]), "ohm")
        result = f"{named(trial.victim)} ends at {ohms} ({end.reading.states[index]})"
        sensed = end.current if trial.addressed == trial.victim else None
        if sensed is not None:
            result += f" and reads {end.reading.output} at {format_quantity(sensed, 'A')}"
        inner = tuple("." in node for node in nodes)
        return Seen([moment(time) for time in times], sensed, result, inner)


def _causes(bad: Seen, good: Seen, trial: Trial, vdd: float) -> Iterator[tuple[str, str]]:
    """Each cause that the waveforms show, as a key and in words."""
    low, apart, victim = _LOW * vdd, _APART * vdd, named(trial.victim)
    now, usual = bad.moments[0], good.moments[0]
    if bad.sensed is not None and min(*usual.ends, *now.ends) > vdd - low:
        yield "idle", "both ends of the bridge are high anyway in the half that is sensed"
        return
    contested = [
        (one, other.ends.index(min(other.ends)))
        for one, other in zip(bad.moments, good.moments, strict=True)
        if max(other.ends) - min(other.ends) > apart and min(one.ends) > low
    ]
    moved = [port for port, volts in now.ports.items() if abs(volts - usual.ports[port]) > apart]
    if contested:
        now, lower = contested[0]
        rival = "a gate" if bad.inner[lower] else "a pull-down"
        yield "contest", f"{rival} pulls the bridge only to {now.ends[0]:.2f} V (no wired-AND)"
    elif max(now.ports["w"], now.ports["wb"]) < low:
        yield "pmos", f"only the PMOS of {victim} conduct, so its device gets {now.across:.2f} V"
    elif moved:
        lines = " and ".join(f"{port.upper()} to {now.ports[port]:.2f} V" for port in moved)
        yield "line", f"the bridge takes {lines} all along the line"
    if trial.victim != trial.addressed and now.ports["w"] > vdd - low and abs(now.across) > low:
        yield "row", f"{victim} is in the selected row, and gets {now.across:.2f} V by the bridge"
    through = bad.moments[0].through
    if bad.sensed is not None and not math.isclose(bad.sensed, through, rel_tol=1 / 3):
        path = "other current joins" if bad.sensed > through else "the bridge draws off"
        yield "current", f"{path} the device's {format_quantity(through, 'A')} before the amplifier"
