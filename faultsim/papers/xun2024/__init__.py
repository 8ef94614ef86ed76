"""Xun et al., DATE 2024: what each defect does to the four features of an I-V sweep."""

from collections.abc import Iterator

from faultsim.assets import bundled
from faultsim.devices.iv.feature_dictionary import COLUMNS, CONVENTIONAL, Entry, Trend
from faultsim.papers.claims import Claim, Workspace, qualitative
from faultsim.papers.xun2024.diagnosis import diagnosis_claims
from faultsim.workflows.characterizing import FeatureDictionary, feature_dictionary
from faultsim.workflows.sweeping import SweepRequest

_ANY = "up, down, unaffected"
# Table I, in the order of COLUMNS.
TABLE_I = {
    CONVENTIONAL: (f"{_ANY}, U, L", f"{_ANY}, U, L", _ANY, _ANY),
    "over-forming": ("down, H", "unaffected", "down", "up"),
    "under-forming": ("up, U", "up, L", "unaffected", "down"),
    "iusf": ("intermittent up, U", "unaffected", "unaffected", "down"),
    "ion-depletion": ("unaffected", "intermittent down, U", "unaffected", "down"),
    "over-reset": ("unaffected", "intermittent up, L", "intermittent up", "down"),
}
# Section IV-D.
DISTINCTIVE = (
    ("over-forming", "r_set", "H"),
    ("iusf", "r_set", "intermittent up"),
    ("ion-depletion", "r_reset", "intermittent down"),
    ("over-reset", "r_reset", "intermittent up"),
    ("over-reset", "v_set", "intermittent up"),
)

_NAMES = dict(zip(COLUMNS, ("R_SET", "R_RESET", "|V_SET|", "|V_RESET|"), strict=True))
_STATES = (
    "A state is the device's own resistance here; the paper's appear to be measured through the "
    "resistor. And a RESET ends in U only over a range that is narrower than our steps."
)
_BOTH = "Our forming defect changes the filament's cross-section, which scales both resistances."
_FIELD = (
    "Our filament switches at a field, whatever its cross-section. The model has no heating, "
    "through which the filament's size could move a voltage."
)
_STRIKE = (
    "Our intermittent defects change only the cycles that they strike, and only where the gap "
    "ends. The voltage of the next switch moves with that gap, and no voltage moves for good."
)


def claims(workspace: Workspace) -> list[Claim]:
    request = SweepRequest(str(bundled("device")["filament"]))
    features = feature_dictionary(request, None, workspace.progress).only(list(TABLE_I))
    return [*compare(features), *diagnosis_claims(workspace)]


def compare(dictionary: FeatureDictionary) -> Iterator[Claim]:
    for kind, cells in TABLE_I.items():
        for column, printed in zip(COLUMNS, cells, strict=True):
            ours = _marks(dictionary.rows[kind][column])
            agrees = {*ours} - {Trend.ABSENT} == {*printed.split(", ")}
            claim = f"Table I: {kind}, {_NAMES[column]}"
            yield qualitative(claim, printed, ", ".join(ours), agrees, _why(kind, column))
    for kind, column, mark in DISTINCTIVE:
        ours = [*dictionary.distinctive(kind).get(column, ())]
        yield qualitative(
            f"What {kind} alone does to {_NAMES[column]}",
            mark,
            ", ".join(ours) or "nothing",
            mark in ours,
            "Another defect of our model does the same; see the cells of this column.",
        )


def _marks(entry: Entry) -> list[str]:
    """As the paper writes a cell: unaffected stands alone, or among several lasting trends."""
    unaffected = Trend.UNAFFECTED in entry.always and not entry.intermittent
    return [*entry.marks, *[Trend.UNAFFECTED.value] * unaffected]


def _why(kind: str, column: str) -> str:
    resistance = column.startswith("r")
    if kind == CONVENTIONAL:
        return _STATES if resistance else "No open or bridge in our sweep moves it that way."
    if kind.endswith("forming"):
        return _BOTH if resistance else _FIELD
    return _STRIKE
