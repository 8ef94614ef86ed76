"""What each defect does to the I-V features, as in Table I of Xun 2024."""

from collections.abc import Container

from faultsim.devices.iv.feature_dictionary import COLUMNS, CONVENTIONAL, THRESHOLD, Entry, Trend
from faultsim.devices.iv.setups import describe
from faultsim.report.document.model import Column, Formula, Table, Text
from faultsim.report.notation import TIE, size_text, span_text
from faultsim.report.summary import percent
from faultsim.workflows.characterizing import FeatureDictionary

_SIGNS = {Trend.UP: "↑", Trend.DOWN: "↓", Trend.UNAFFECTED: "\u2013", Trend.ABSENT: "none"}
_DISTINCTIVE = "†"


def feature_table(features: FeatureDictionary, kinds: Container[str]) -> Table:
    """For the device's defects that are among `kinds`, or else for all."""
    if chosen := [kind for kind in features.defects if kind in kinds]:
        features = features.only([CONVENTIONAL, *chosen])

    def size(kind: str) -> str:
        if defect := features.defects.get(kind):
            return size_text(defect.size, defect.unit)
        return span_text(features.resistances[0], features.resistances[-1], "ohm")

    rows: list[list[Text]] = []
    for kind, row in features.rows.items():
        own = features.distinctive(kind) if kind in features.defects else {}
        cells = (_cell(row[name]) + _DISTINCTIVE * (name in own) for name in COLUMNS)
        rows.append([kind, size(kind), *cells])
    return Table(
        "features",
        "Features of the I-V curve under each defect",
        (Column("Defect"), Column("Size"), *(Column(_heading(name)) for name in COLUMNS)),
        [rows],
        f"{describe(features.setup)}. Voltages are compared by magnitude. \u2013{TIE}Within "
        f"{percent(THRESHOLD)} or a voltage step of the defect-free value. none:{TIE}No switching. "
        f"IB:{TIE}Intermittent. [{TIE}]{TIE}A faulty state. {_DISTINCTIVE}{TIE}Has a mark that no "
        "other row has.",
    )


def _heading(name: str) -> Formula:
    symbol, _, operation = name.upper().partition("_")
    return Formula(name.upper(), rf"{symbol}_{{\mathrm{{{operation}}}}}")


def _cell(entry: Entry) -> str:
    always = [
        each for each in entry.always if each is not Trend.UNAFFECTED or not entry.intermittent
    ]
    trends = [*map(_SIGNS.get, always), *(f"{_SIGNS[each]}{TIE}IB" for each in entry.intermittent)]
    return " ".join(filter(None, [*trends, f"[{','.join(entry.states)}]" * bool(entry.states)]))
