"""The results of `faultsim iv`, for a person and as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from faultsim.cli.terminal import say
from faultsim.cli.views import show_table
from faultsim.devices.defects import format_size
from faultsim.devices.iv.feature_dictionary import COLUMNS, CONVENTIONAL, THRESHOLD, Entry, Trend
from faultsim.devices.iv.features import NAMES, Features, Spread
from faultsim.devices.iv.setups import describe
from faultsim.errors import some_of
from faultsim.units import format_quantity
from faultsim.workflows.characterizing import FeatureDictionary
from faultsim.workflows.measuring import Measured
from faultsim.workflows.sweeping import Swept

_MOST_ROWS = 30
HEADINGS = [name.upper() for name in NAMES]


def text_of(name: str, value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.3g} V" if name.startswith("v") else format_quantity(value, "ohm")


def cells_of(features: Features) -> list[str]:
    return [text_of(name, getattr(features, name)) for name in NAMES]


def _show_cycles(
    cycles: Sequence[Features],
    spread: Mapping[str, Spread],
    labels: Sequence[str],
    good: Features | None = None,
) -> None:
    rows = [["defect-free", *cells_of(good)]] if good else []
    rows += [[label, *cells_of(c)] for label, c in zip(labels, cycles[:_MOST_ROWS], strict=False)]
    if len(cycles) > _MOST_ROWS:
        rows.append([f"{len(cycles) - _MOST_ROWS:,} more in --json"])
    if len(cycles) > 1:
        rows.append([])
        for key in ("median", "std", "min", "max"):
            rows.append([key, *(text_of(name, getattr(spread[name], key)) for name in NAMES)])
        rows.append(["count", *(f"{spread[name].count:,}" for name in NAMES)])
    show_table(["cycle", *HEADINGS], rows)
    numbers: dict[str, list[int]] = {}
    for number, cycle in enumerate(cycles, 1):
        for note in cycle.notes:
            numbers.setdefault(note, []).append(number)
    for note, found in list(numbers.items())[:_MOST_ROWS]:
        say(f"Cycle{'s' * (len(found) > 1)} {some_of(found, 8)}: {note}.")


def _spread_json(spread: Mapping[str, Spread]) -> dict[str, object]:
    return {name: asdict(each) for name, each in spread.items()}


def show_swept(swept: Swept, picture: Path | None) -> None:
    say(f"{swept.device}{f', with {swept.defect}' if swept.defect else ''}")
    say(f"{describe(swept.setup)}\n")
    labels = [f"{k}{' struck' * struck}" for k, struck in enumerate(swept.struck[:_MOST_ROWS], 1)]
    _show_cycles(swept.cycles, swept.spread, labels, swept.defect_free if swept.defect else None)
    if swept.defect and swept.defect.probability is not None:
        count, total = sum(swept.struck), len(swept.struck)
        advice = "" if count else " To see a strike, give more --cycles or --probability 1."
        say(f"Struck: {count:,} of {total:,} cycles ({100 * count / total:.3g} %).{advice}")
    if picture:
        say(f"Plots: {picture}")


def swept_json(swept: Swept) -> dict[str, object]:
    pairs = zip(swept.cycles, swept.struck, strict=True)
    return {
        "device": swept.device,
        "device_form": swept.form,
        "sweep": asdict(swept.setup),
        "defect": swept.defect and asdict(swept.defect),
        "defect_free": asdict(swept.defect_free),
        "cycles": [asdict(features) | {"struck": struck} for features, struck in pairs],
        "spread": _spread_json(swept.spread),
    }


def show_measured(measured: Measured, picture: Path | None) -> None:
    labels = [str(number + 1) for number in range(_MOST_ROWS)]
    _show_cycles(measured.features, measured.spread, labels)
    if measured.compliance:
        say(f"The SET reaches a compliance of {format_quantity(measured.compliance, 'A')}.")
    if picture:
        say(f"Plots: {picture}")


def measured_json(measured: Measured) -> dict[str, object]:
    pairs = zip(measured.features, measured.sources, strict=True)
    return {
        "cycles": [
            asdict(features) | {"sources": [asdict(source) for source in sources]}
            for features, sources in pairs
        ],
        "spread": _spread_json(measured.spread),
        "set_polarity": measured.set_polarity,
        "compliance": measured.compliance,
        "notices": list(measured.notices),
    }


def _entry(entry: Entry) -> str:
    always = [t.value for t in entry.always if t is not Trend.UNAFFECTED or not entry.intermittent]
    trends = ", ".join([*always, *(f"{trend} (IB)" for trend in entry.intermittent)])
    return trends.replace(Trend.UNAFFECTED, "NA") + "".join(f" [{s}]" for s in entry.states)


def _marks(found: Mapping[str, Sequence[str]]) -> str:
    return (
        "; ".join(f"{name.upper()} {', '.join(marks)}" for name, marks in found.items()) or "none"
    )


def show_dictionary(dictionary: FeatureDictionary) -> None:
    good = zip(HEADINGS, cells_of(dictionary.defect_free), strict=True)
    say(f"{dictionary.device}: {describe(dictionary.setup)}")
    say(f"Defect-free: {', '.join(' '.join(pair) for pair in good)}\n")
    sizes = {kind: format_size(d.size, d.unit) for kind, d in dictionary.defects.items()}
    low, high = (format_quantity(dictionary.resistances[end]) for end in (0, -1))
    sizes[CONVENTIONAL] = f"{low} to {high} ohm"
    show_table(
        ["defect", "size", "R_SET", "R_RESET", "|V_SET|", "|V_RESET|"],
        (
            [kind, sizes[kind], *(_entry(row[name]) for name in COLUMNS)]
            for kind, row in dictionary.rows.items()
        ),
    )
    say(
        f"\nNA: within {100 * THRESHOLD:g} % or a voltage step. IB: intermittent. absent: no "
        "switching. [ ]: a faulty state.\n"
    )
    inner = dictionary.only(list(dictionary.defects))
    show_table(
        ["defect", "distinctive", "distinctive among device defects"],
        ([k, _marks(dictionary.distinctive(k)), _marks(inner.distinctive(k))] for k in inner.rows),
    )


def dictionary_json(dictionary: FeatureDictionary) -> dict[str, object]:
    inner = dictionary.only(list(dictionary.defects))
    return {
        "device": dictionary.device,
        "sweep": asdict(dictionary.setup),
        "defect_free": asdict(dictionary.defect_free),
        "threshold": THRESHOLD,
        "boundaries": dictionary.states and dictionary.states.boundaries,
        "defects": [
            {
                "kind": kind,
                "size": dictionary.defects[kind].size if kind in inner.rows else None,
                **{name: asdict(entry) for name, entry in row.items()},
                "distinctive": dictionary.distinctive(kind),
                "distinctive_among_device_defects": (
                    inner.distinctive(kind) if kind in inner.rows else {}
                ),
            }
            for kind, row in dictionary.rows.items()
        ],
    }
