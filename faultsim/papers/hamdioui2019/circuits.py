"""Hamdioui 2019, sections V and VI: its four examples of defects around a scouting array."""

from collections.abc import Iterable, Iterator, Sequence

from faultsim.memory.dictionary import FAULT, Row
from faultsim.papers.claims import Claim, qualitative
from faultsim.papers.hamdioui2019.onset import Onset
from faultsim.papers.hamdioui2019.sizes import listed, sizes
from faultsim.units import format_quantity

WRONG_AND = "<1r1:1r1/1:1/0>_AND"
BETWEEN_DECODERS = "bridge:xdecoder_a.x2_1~xdecoder_b.x3_1"
TOLERANCE = 0.02  # Two steps of the sweep.

_OTHER_CIRCUIT = "The paper does not give its circuit's values; ours are our own."


def shared_open(rows: Sequence[Row], onset: Onset) -> Iterator[Claim]:
    wrong = [row for row in rows if row.fp == WRONG_AND]
    alone = [row for row in wrong if row.fails_in == "compute"]
    yield qualitative(
        f"An open in the bit line gives {WRONG_AND} where no memory sequence fails",
        "for a slight open",
        sizes(alone),
        bool(alone),
        _OTHER_CIRCUIT,
    )
    begins = min((row.size_from for row in wrong), default=None)
    yield qualitative(
        f"{WRONG_AND} begins where the operands and the open exceed the reference",
        f"R_AND - R1/2, here {_ohms(onset.plain)}",
        f"{_ohms(begins)}; the formula gives {_ohms(onset.corrected)} with "
        f"{onset.reference:+.0f} ohm for the reference's switch, {onset.array:+.0f} ohm for the "
        f"array's transistors and wires, and {onset.margin:+.1f} ohm for the sense margin",
        begins is not None and abs(begins / onset.corrected - 1) <= TOLERANCE,
        f"The sweep is more than {TOLERANCE:.0%} from the corrected formula.",
    )
    memory = [row for row in rows if row.fp and row.configuration == "memory"]
    memory.sort(key=lambda row: row.size_from)
    read = next((row for row in memory if "r" in row.sequence), None)
    firsts = dict.fromkeys(filter(None, (*memory[:1], read)))
    yield qualitative(
        "The first memory operation that this open breaks",
        "a read, from R_read - R1",
        ", then ".join(f"{row.fp} from {_ohms(row.size_from)}" for row in firsts) or "none",
        bool(read and read.size_from == memory[0].size_from),
        "The paper considers only reads. The open also takes part of a write's voltage.",
    )


def delays(rows: Sequence[Row]) -> Iterator[Claim]:
    yield _progression(
        "Fig. 11: a growing open in a word line gives a delay fault, then no access",
        "ActD, DeActD, then AFna",
        [row for row in rows if row.defect == "open:wl_driver"],
        ("ActD", "DeActD"),
        ("AFna",),
    )
    yield _progression(
        "Fig. 12: a growing open between N2 and N4 gives a dynamic fault, then a stuck output",
        "USAF, SSAF, then SASF from 18.8 kohm",
        [row for row in rows if row.defect == "open:amplifier.mn2_s"],
        ("USAF", "SSAF"),
        ("SASF0", "SASF1"),
    )


def port_interference(rows: Iterable[Row]) -> Claim:
    faults = [row for row in rows if row.defect == BETWEEN_DECODERS and row.outcome == FAULT]
    third = [row for row in faults if row.name == "PIF"]
    single = {row.name or "" for row in faults if row.configuration == "memory"}
    return qualitative(
        "A bridge between the decoders selects a third row, but only when two are addressed",
        "port interference; single accesses: none",
        f"PIF: {sizes(third)}; third rows: {listed({str(row.victim_row) for row in third})}; "
        f"single accesses: {listed(single)}",
        bool(third and not single),
        _OTHER_CIRCUIT,
    )


def _progression(
    claim: str, paper: str, rows: list[Row], dynamic: tuple[str, ...], static: tuple[str, ...]
) -> Claim:
    found = {name: [row for row in rows if row.name == name] for name in (*dynamic, *static)}
    early = [row.size_to for name in dynamic for row in found[name]]
    late = [row.size_from for name in static for row in found[name]]
    measured = ", ".join(f"{name} {sizes(each)}" for name, each in found.items() if each)
    ordered = bool(early and late and max(early) < min(late))
    return qualitative(claim, paper, measured or "none", ordered, _OTHER_CIRCUIT)


def _ohms(value: float | None) -> str:
    return "no size" if value is None else format_quantity(value, "ohm")
