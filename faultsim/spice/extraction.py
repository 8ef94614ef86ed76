"""One subcircuit out of a model's file, which may also hold other models and a test bench."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from faultsim.errors import InputError, quoted
from faultsim.spice.blocks import Block, Card, blocks_of, keyword, positional
from faultsim.spice.definitions import braced, name_of, needed, one_by_one
from faultsim.spice.expressions import assignments
from faultsim.spice.netlist import cards_of
from faultsim.spice.parameters import without_draws
from faultsim.spice.template import Lines
from faultsim.units import format_number

_ANALYSES = (".tran", ".dc", ".ac", ".op", ".control")
# faultsim sets the start and the analysis itself.
_SETTINGS = (*_ANALYSES, ".ic", ".nodeset", ".options", ".probe", ".save", ".backanno", ".meas")


@dataclass(frozen=True)
class ModelFile:
    """`outside` has the cards that are in no subcircuit, but for definitions."""

    subcircuits: Mapping[str, Block]
    definitions: list[Card]
    outside: list[Card]

    def parts(self, name: str) -> list[Block]:
        """The subcircuit, then those that it calls, each with the definitions that it needs.

        Nothing is left at the top level, where it could change the circuit.
        """
        blocks = [self.subcircuits[name]]
        for block in blocks:
            for text, _ in block.cards():
                called = self.subcircuits.get(positional(text)[-1]) if text[0] == "x" else None
                blocks += [called] if called and called not in blocks else []
        return [self._with_definitions(block) for block in blocks]

    def _with_definitions(self, block: Block) -> Block:
        items: list[Card | Block] = []
        for item in block.items:
            if isinstance(item, Block):
                items.append(item)
            elif keyword(item[0]) not in _SETTINGS:
                items += _single(item)
        own = {*block.declared(), *(name_of(i[0]) for i in items if not isinstance(i, Block))}
        outer = [card for card in self.definitions if name_of(card[0]) not in own]
        return Block(block.header, [*needed(outer, (text for text, _ in block.cards())), *items])


def read_model_file(lines: Lines) -> ModelFile:
    cards, is_script = [], False
    for text, where in cards_of(lines):
        if not is_script:
            cards.append((without_draws(text), where))
        is_script = (is_script or keyword(text) == ".control") and keyword(text) != ".endc"
    subcircuits: dict[str, Block] = {}
    definitions, outside = [], []
    for item in blocks_of(cards).items:
        if isinstance(item, Block):
            if subcircuits.setdefault(item.name, item) is not item and item.header:
                raise InputError(
                    f"subcircuit {quoted(item.name)} is defined twice.", "Keep one.", item.header[1]
                )
        elif keyword(item[0]) in (".param", ".func", ".model"):
            definitions += _single(item)
        elif keyword(item[0]) in (".global", ".if", ".ends"):
            raise InputError(
                f"{keyword(item[0])} cannot be used here in a model's file.", "Remove it.", item[1]
            )
        elif item[1] != lines[0][1] or item[0][0] == ".":  # The first line may be a title.
            outside.append(item)
    elements = [card for card in outside if not keyword(card[0])]
    is_bench = any(text[0] == "x" or keyword(text) in _ANALYSES for text, _ in outside)
    if elements and subcircuits and not is_bench:
        raise InputError(
            f"{quoted(elements[0][0].split()[0])} is outside every subcircuit, so it would not be "
            "simulated.",
            "Move it into the model's .subckt, or remove it.",
            elements[0][1],
        )
    return ModelFile(subcircuits, definitions, outside)


def _single(card: Card) -> list[Card]:
    text, where = card
    if keyword(text) != ".param":
        return [card]
    # LTspice also takes `.param name value`.
    if not (texts := one_by_one(re.sub(r"^(\S+ \w+) (?!\()", r"\1=", text))) and text != ".param":
        raise InputError("cannot read this parameter.", "Write it as .param name=value.", where)
    return [(each, where) for each in texts]


def with_arguments(block: Block, values: Mapping[str, float]) -> Block:
    """The block with each parameter in `values` in its header, where a call can set it."""
    assert block.header
    text, where = block.header
    header = dict(assignments(text)[1])
    arguments, derived = [], []
    for name, default in block.declared().items():
        is_number = not braced(default).startswith("{")
        if name in values or (name in header and is_number):
            arguments.append(f"{name}={default if is_number else format_number(values[name])}")
        elif name in header:
            derived.append((f".param {name}={braced(default)}", where))
    items = [
        item
        for item in block.items
        if isinstance(item, Block) or keyword(item[0]) != ".param" or name_of(item[0]) not in values
    ]
    words = (".subckt", block.name, *block.ports, *arguments)
    return Block((" ".join(words), where), [*derived, *items])


def without_meters(block: Block, nodes: Iterable[str]) -> Block:
    """The block without the elements that cannot affect `nodes`, such as a meter of the charge."""
    cards = block.own_cards
    definitions = [card for card in cards if keyword(card[0]) == ".func"]
    spare = {card: _terminals(card[0]) for card in cards if card[0][0] not in ".k"}
    loaded = set().union(*(ends for card, ends in spare.items() if card[0][0] == "c"))
    # A capacitor on a voltage source is no meter: it may be there to shorten the time step.
    live = {*nodes, *(driven_nodes(block) & loaded)}
    while found := [card for card, terminals in spare.items() if terminals & live]:
        for card in found:
            del spare[card]
            for text, _ in (card, *needed(definitions, [card[0]])):
                # Any word may be a node, or the name of an element whose current is read.
                live |= set(re.split(r"[\s(),{}=']+", text)) - {"0", "gnd"}
    return Block(block.header, [item for item in block.items if item not in spare])


def driven_nodes(block: Block) -> set[str]:
    """The nodes that a controlled voltage source fixes, without integrating."""
    texts = (text for text, _ in block.own_cards)
    sources = (re.match(r"(?:e\S* (\S+) (?:0|gnd) |b\S* (\S+) (?:0|gnd) v=)", t) for t in texts)
    return {s[1] or s[2] for s in sources if s and not re.search(r"\b[is]dt\b", s.string)}


def _terminals(text: str) -> set[str]:
    """An element's name, and the nodes that it drives or loads."""
    words = re.split(r"[\s(),]+", text)
    return set(words[:3] if text[0] in "bcefghilrv" else words)
