"""Hamdioui et al., ITC 2019: forming defects against resistors, and the faults of computing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from faultsim.assets import bundled_campaigns
from faultsim.campaign.campaign import resolve_campaign
from faultsim.memory.dictionary import Row
from faultsim.memory.primitives import FaultPrimitive
from faultsim.papers.claims import Claim, Workspace, exact, qualitative
from faultsim.papers.hamdioui2019.circuits import delays, port_interference, shared_open
from faultsim.papers.hamdioui2019.march import march_claims
from faultsim.papers.hamdioui2019.onset import predict
from faultsim.papers.hamdioui2019.sizes import listed, sizes
from faultsim.papers.hamdioui2019.space import summarise, tabulate, write_space
from faultsim.workflows.planning import load_campaign

FORMING, SERIES, PARALLEL = "forming", "series", "parallel"
_COLUMNS = {
    "over-forming": FORMING,
    "under-forming": FORMING,
    "open:int": SERIES,
    "bridge:bl-int": PARALLEL,
}

# Table I: for each primitive, the defect models that give it, and at which sizes.
TABLE_I = {
    "<1w0/L/->": {FORMING: "5 uA"},
    "<1/U/->": {FORMING: "5 uA - 13 uA"},
    "<1w1/U/->": {FORMING: "5 uA - 13 uA"},
    "<1r1/U/1>": {FORMING: "5 uA - 13 uA"},
    "<0/L/->": {FORMING: "13 uA - 34 uA"},
    "<0r0/L/0>": {FORMING: "13 uA - 34 uA"},
    "<0w1/L/->": {FORMING: "13 uA - 34 uA"},
    "<0w0/L/->": {FORMING: "13 uA - 34 uA", SERIES: "4 kohm - 40 kohm"},
    "<0w1/U/->": {SERIES: "12 kohm - 16 kohm"},
    "<0w1/0/->": {SERIES: "from 16 kohm", PARALLEL: "to 12 kohm"},
    "<1w0/U/->": {SERIES: "1.6 kohm - 5 kohm", PARALLEL: "3 kohm - 20 kohm"},
    "<1w0/1/->": {SERIES: "from 5 kohm", PARALLEL: "to 3 kohm"},
    "<1r1/1/0>": {SERIES: "from 8 kohm"},
    "<0r0/0/1>": {PARALLEL: "to 12 kohm"},
    "<1w1/H/->": {PARALLEL: "to 6 ohm"},
    "<1r1/H/1>": {PARALLEL: "to 1 ohm"},
}

_OTHER_DEVICE = (
    "The paper does not give its device's parameters or its circuit's; ours are our own."
)
_WIDER = (
    "Our forming defect scales the resistance of both states, from 1 uA to 1 mA; the paper sweeps "
    "5 uA to 34 uA, with another model."
)
_DEFINITION = (
    "F is the device's own resistance here, and a resistor beside the device does not change it. "
    "The paper appears to measure through the defect."
)


def claims(workspace: Workspace) -> list[Claim]:
    table_i = list(compare(workspace.run("hamdioui2019").rows()))
    bit_line, slow, scouting, majority, around = (
        list(workspace.run(f"hamdioui2019-{name}").rows())
        for name in ("bit-line", "delays", "scouting", "majority", "neighbours")
    )
    swept = resolve_campaign(bundled_campaigns()["hamdioui2019-bit-line"])
    tried = load_campaign(bundled_campaigns()["hamdioui2019-neighbours"]).defects
    harmless = {*tried} - {row.defect for row in around if row.fp}
    space = tabulate([*bit_line, *scouting, *majority], harmless)
    write_space(space, workspace.folder / "hamdioui2019-fault-space.csv")
    return [
        *table_i,
        *shared_open(bit_line, predict(swept, workspace.progress)),
        *delays(slow),
        port_interference(scouting),
        *summarise(space),
        *march_claims(workspace),
    ]


def compare(rows: Iterable[Row]) -> Iterator[Claim]:
    found: dict[str, dict[str, list[Row]]] = {c: defaultdict(list) for c in _COLUMNS.values()}
    any_resistor = set()
    for row in rows:
        if row.fp and row.victim_row is None:
            if row.defect in _COLUMNS:
                found[_COLUMNS[row.defect]][row.fp].append(row)
            if row.unit == "ohm":
                any_resistor.add(row.fp)
    for column, ours in found.items():
        yield from _column(column, ours)
    undefined, stuck = found[FORMING].get("<1/U/->"), found[FORMING].get("<0w1/L/->")
    yield qualitative(
        "Table I: <1/U/-> comes at lower forming currents than <0w1/L/->",
        " against ".join(TABLE_I[fp][FORMING] for fp in ("<1/U/->", "<0w1/L/->")),
        f"{sizes(undefined)} against {sizes(stuck)}",
        bool(undefined and stuck and undefined[-1].size_to < stuck[0].size_from),
        "Here a lower current only thins the filament, so a 1 passes from U through 0 to L.",
    )
    forming, resistors = {*found[FORMING]}, {*found[SERIES], *found[PARALLEL]}
    yield qualitative(
        "A forming defect gives primitives that no series or parallel resistor gives",
        "7 of its 8",
        f"{len(forming - resistors)} of its {len(forming)}",
        bool(forming - resistors),
        _OTHER_DEVICE,
    )
    yield qualitative(
        "Primitives of a forming defect that no open, bridge or short of the cell gives",
        listed(fp for fp, columns in TABLE_I.items() if [*columns] == [FORMING]),
        listed(forming - any_resistor),
        bool(forming - any_resistor),
        _OTHER_DEVICE,
    )
    yield qualitative(
        "The resistors give primitives that a forming defect does not",
        "8",
        f"{len(resistors - forming)}: {listed(resistors - forming)}",
        bool(resistors - forming),
        _OTHER_DEVICE,
    )
    printed = [FaultPrimitive.parse(fp) for fp, columns in TABLE_I.items() if FORMING in columns]
    yield exact(
        "Of the forming defect's primitives in Table I, these are easy to detect",
        "<0w1/L/->",
        listed(str(fp) for fp in printed if fp.detectability == "ETD"),
        "Detectability is judged here on the primitive alone.",
    )


def _column(column: str, ours: dict[str, list[Row]]) -> Iterator[Claim]:
    title = "the forming defect" if column == FORMING else f"a {column} resistor"
    theirs = {fp: columns[column] for fp, columns in TABLE_I.items() if column in columns}
    for fp, printed in theirs.items():
        deep = column != FORMING and FaultPrimitive.parse(fp).state in ("H", "L")
        why = _DEFINITION if deep else _OTHER_DEVICE
        yield qualitative(
            f"Table I: {title} gives {fp}", printed, sizes(ours.get(fp)), fp in ours, why
        )
    yield exact(
        f"Table I: other static primitives of {title}",
        "none",
        listed(ours.keys() - theirs.keys()),
        _WIDER if column == FORMING else _OTHER_DEVICE,
    )
