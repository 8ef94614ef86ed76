"""The 27 fundamental gates of NULL convention logic, as the contents of an 8x4 table."""

import re
from itertools import product

from faultsim.analysis.mlut.halving import Contents
from faultsim.errors import one_of

# THmnWw: threshold m, n inputs, and the weights of the first ones.
_THRESHOLD_GATES = (
    "TH12 TH22 TH13 TH23 TH33 TH23w2 TH33w2 TH14 TH24 TH34 TH44 TH24w2 TH34w2 TH44w2 TH34w3 "
    "TH44w3 TH24w22 TH34w22 TH44w22 TH54w22 TH34w32 TH54w32 TH44w322 TH54w322"
)
_OTHER_GATES = {"THxor0": "AB+CD", "THand0": "AB+BC+AD", "TH24comp": "AC+BC+AD+BD"}

GATES = (*_THRESHOLD_GATES.split(), *_OTHER_GATES)


def gate_named(text: str) -> str:
    return one_of(text, GATES, "gate")


def contents_of(gate: str) -> Contents:
    """A, B and D choose the row; C and the gate's last output Z choose the column.

    The paper's figure of the layout is lost. This one gives TH23 the groups of rows in its text.
    """
    return tuple(
        tuple(_output(gate, (a, b, c, d), z) for c, z in product((0, 1), repeat=2))
        for a, b, d in product((0, 1), repeat=3)
    )


def _output(gate: str, inputs: tuple[int, ...], last: int) -> int:
    """A gate that has been set stays so until all of its inputs are 0."""
    if match := re.fullmatch(r"TH(\d)(\d)(?:w(\d+))?", gate):
        weights = (match[3] or "").ljust(int(match[2]), "1")
        inputs = inputs[: len(weights)]
        total = sum(int(weight) * bit for weight, bit in zip(weights, inputs, strict=True))
        is_set = total >= int(match[1])
    else:
        high = {name for name, bit in zip("ABCD", inputs, strict=True) if bit}
        is_set = any(set(term) <= high for term in _OTHER_GATES[gate].split("+"))
    return int(is_set or (last and any(inputs)))
