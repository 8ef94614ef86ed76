"""The campaign's `corners`: the conditions that the whole campaign is repeated under."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from faultsim.bench.circuit import Circuit
from faultsim.campaign.limits import MAX_CORNERS
from faultsim.campaign.sizes import refuse_commas_in_numbers
from faultsim.devices.device import Device
from faultsim.documents.reader import Document, Items, Keys
from faultsim.documents.schema import (
    Identifier,
    Label,
    Quantity,
    Schema,
    Text,
    Word,
    parsed,
    validate,
)
from faultsim.errors import InputError, Location, quoted
from faultsim.units import format_number, parse_quantity, parse_ratio, rounded

NOMINAL = "nominal"

AXES = ("section", "supply", "temperature")
_KELVIN = 273.15
_HOTTEST_BARE = 200  # Above this, a number with no unit may well be meant in kelvin.


class Supply(NamedTuple):
    """Volts, or else a change relative to the circuit's own supply."""

    value: float
    relative: bool

    def factor(self, nominal: float) -> float:
        return 1 + self.value if self.relative else self.value / nominal

    def __str__(self) -> str:
        return f"vdd{100 * self.value:+g}pc" if self.relative else f"{self.value:g}v"


def _supply(text: str) -> Supply:
    relative = "%" in text
    if relative != bool(re.match("[-+\u2212]", text.strip())) and re.search("[1-9]", text):
        raise InputError(
            f"{quoted(text)} is ambiguous: it may be the supply, or a change in it.",
            "Give a change with its sign, as -10% or +10%, or volts with none.",
        )
    supply = Supply(parse_ratio(text) if relative else parse_quantity(text, "V"), relative)
    if supply.factor(1) <= 0:
        raise InputError(f"{quoted(text)} leaves no supply.", "Give volts above zero, or -10%.")
    return supply


def _celsius(text: str) -> float:
    match = re.fullmatch(r"(.*?)\s*(?:[\u00b0\u00ba]|deg)?\s*([CcKk\u2103]?)", text.strip())
    assert match
    value = parse_quantity(match[1], "")
    if not match[2] and value > _HOTTEST_BARE:
        raise InputError(
            f"{quoted(text)} is ambiguous: it may be in kelvin or in degrees Celsius.",
            f"Write {value:g}K or {value:g}C.",
        )
    celsius = round(value - _KELVIN, 9) if match[2] in ("K", "k") else value
    if not -_KELVIN < celsius <= 1000:
        raise InputError(
            f"{quoted(text)} is not a possible temperature.", "Give degrees Celsius, such as 85."
        )
    return celsius


class CornerDevice(Schema):
    parameters: dict[Identifier, Quantity] = Field(default_factory=dict)


class CornerEntry(Schema):
    name: Label | None = None
    section: Label | None = None
    supply: Annotated[Supply, parsed(_supply)] | None = None
    temperature: Annotated[float, parsed(_celsius)] | None = None
    parameters: dict[Identifier, Quantity] = Field(default_factory=dict)
    options: dict[Word, Word] = Field(default_factory=dict)
    device: CornerDevice = Field(default_factory=lambda: CornerDevice())
    circuit: Text | None = None

    @property
    def label(self) -> str:
        """Its name, or else one made of its settings."""
        heat = None if self.temperature is None else f"{self.temperature:g}c".replace("-", "m")
        parts = (str(part) for part in (self.section, self.supply, heat) if part)
        return self.name or "_".join(parts) or NOMINAL


@dataclass(frozen=True)
class Corner:
    circuit: Circuit
    device: Device


def corner_entries(value: Any, document: Document) -> dict[str, tuple[CornerEntry, Keys]]:
    """Each corner by name, with where it is written. `value` is a list, names, or a grid."""
    written: list[tuple[Any, Keys]]
    if not value or str(value).lower() == NOMINAL:
        written = [({}, ("corners",))]
    elif isinstance(value, list):
        written = [
            ({"name": NOMINAL} if str(item).lower() == NOMINAL else item, ("corners", index))
            for index, item in enumerate(value)
        ]
    elif isinstance(value, dict) and _are_names(value):
        written = [(_named(name, item), ("corners", name)) for name, item in value.items()]
    else:
        written = [(item, ("corners",)) for item in _grid(value, document)]
    _check_count(len(written), document)
    entries: dict[str, tuple[CornerEntry, Keys]] = {}
    for item, keys in written:
        entry = validate(CornerEntry, document, item or {}, keys)
        unnamed = entry.name is None and (
            entry.parameters or entry.options or entry.device.parameters
        )
        if entry.label in entries or unnamed or (entry.circuit and not entry.name):
            cause = f"two corners are called {quoted(entry.label)}."
            raise InputError(
                cause if entry.label in entries else "this corner has no name.",
                "Give each corner a `name` of its own, for the dictionary.",
                document.where(*keys),
            )
        entries[entry.label] = entry, keys
    return entries


def _are_names(value: Mapping[str, Any]) -> bool:
    """Whether these are corners by name, and not one corner's keys, perhaps misspelt."""
    blocks = any(isinstance(item, dict | None) for item in value.values())
    return blocks and not {*map(str.lower, value)} & {*CornerEntry.model_fields}


def _named(name: str, item: Any) -> Any:
    return {"name": name, **(item or {})} if isinstance(item, dict | None) else item


def _grid(value: Any, document: Document) -> list[Any]:
    """Every combination of the listed sections, supplies and temperatures."""
    if not isinstance(value, dict):
        return [value]
    for key, item in value.items():
        if isinstance(item, Items) and item.glued:
            refuse_commas_in_numbers(item, document, ("corners", key))
    axes = [
        item if isinstance(item, list) and item and key.lower() in AXES else [item]
        for key, item in value.items()
    ]
    count = 1
    for axis in axes:
        _check_count(count := count * len(axis), document)
    return [dict(zip(value, values, strict=True)) for values in product(*axes)]


def _check_count(count: int, document: Document) -> None:
    if count > MAX_CORNERS:
        raise InputError(
            f"there are over {MAX_CORNERS} corners.", "List fewer.", document.where("corners")
        )


def with_supply(
    parameters: Mapping[str, float], followers: tuple[str, ...], supply: Supply
) -> dict[str, float]:
    """The new values of the parameters that follow the supply."""
    if not followers or not parameters[followers[0]]:
        raise InputError(
            "the circuit does not say which of its parameters is the supply.",
            "List them under `follow_supply` in circuit.yaml, or set `parameters` in this corner.",
        )
    factor = supply.factor(parameters[followers[0]])
    return {name: rounded(parameters[name] * factor, 12) for name in followers}


def at_temperature(circuit: Circuit, celsius: float, where: Location) -> Circuit:
    """With this temperature in place of any that the netlist sets."""
    cards = [card for card in circuit.top.definitions if card[0].split()[0] != ".temp"]
    cards.append((f".temp {format_number(celsius)}", where))
    return replace(circuit, top=replace(circuit.top, definitions=cards))
