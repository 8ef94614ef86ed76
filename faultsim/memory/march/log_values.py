"""What the cells and the comments of a fail log mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from faultsim.errors import InputError, Location, quoted
from faultsim.memory.march.addressing import SHAPE, Shape, parse_shape
from faultsim.memory.march.elements import MarchTest
from faultsim.memory.march.library import library_test
from faultsim.memory.march.log_table import Column
from faultsim.memory.march.notation import parse_test
from faultsim.memory.states import Levels, ReadOutput

INVALID, AMBIGUOUS = -1, -2

# Three zeros may be thousands.
_DECIMAL = re.compile(r"\+?([0-9]{1,18})(?:[.,](?!000$)0*)?")
_GROUPED = re.compile(
    r"(?![0-9]+[.,]000$)[1-9][0-9]{0,2}([.,' \u00a0\u202f])[0-9]{3}(?:\1[0-9]{3}){0,4}"
)
_SCIENTIFIC = re.compile(r"([0-9])(?:[.,]([0-9]{1,18}))?[eE]\+([0-9]{1,3})")
_MARKED = re.compile(r"(?i)(?:0x|\$|(?:[0-9]*')?h)([0-9a-f]{1,15})|([0-9a-f]{1,15})h")
_BARE = re.compile(r"(?i)[0-9a-f]{1,15}")


class Remarks(NamedTuple):
    shape: Shape | None
    truncated: bool


def whole_number(text: str) -> int:
    """INVALID unless it is decimal, or marked as hexadecimal."""
    if decimal := _DECIMAL.fullmatch(text):
        return int(decimal[1])
    if _GROUPED.fullmatch(text):
        return int(re.sub("[^0-9]", "", text))
    if scientific := _SCIENTIFIC.fullmatch(text):
        digits, power = scientific[2] or "", int(scientific[3])
        # A spreadsheet's 1.05E+06 has lost its last digits.
        exact = power <= min(len(digits), 17) and not digits[power:].strip("0")
        return int(scientific[1] + digits[:power]) if exact else INVALID
    marked = _MARKED.fullmatch(text)
    return int(marked[1] or marked[2], 16) if marked else INVALID


def addresses(columns: Sequence[Column]) -> list[list[int]]:
    """The number for each text of the columns, which share their base unless a heading gives it.

    One stray letter must not turn a decimal log into hexadecimal. So letters decide only where no
    other number would change, or where all are padded with zeros to one width.
    """
    bare = [[text for text in column.texts if _BARE.fullmatch(text)] for column in columns]
    every = [text for texts in bare for text in texts]
    lettered = not all(map(str.isdigit, every))
    hexadecimal = lettered and (
        not any(re.fullmatch("(?i)0*[1-9][0-9]+|[0-9]+e[0-9]+", text) for text in every)
        or (
            all(len({*map(len, texts)}) <= 1 for texts in bare)
            and any(text[0] == "0" and len(text) > 1 for text in every)
            and sum(not text.isdigit() for text in every) > 1
        )
    )

    def number(text: str, column: Column) -> int:
        if (hexadecimal or column.hexadecimal) and _BARE.fullmatch(text):
            return int(text, 16)
        value = whole_number(text)
        return AMBIGUOUS if value == INVALID and _BARE.fullmatch(text) else value

    return [[number(text, column) for text in column.texts] for column in columns]


def outputs(text: str, levels: int) -> tuple[str, ...] | None:
    """The states that a cell of the log names, by rising resistance; None if it is not states."""
    if text == ReadOutput.RANDOM:
        return (text,)
    states = Levels(levels).states
    parts = [part.strip().upper() for part in text.split("|")] if text else []
    named = {part if part in states else str(whole_number(part)) for part in parts}
    return tuple(state for state in states if state in named) if named <= {*states} else None


def die_names(texts: Sequence[str]) -> list[str]:
    """A spreadsheet writes die 3 as 3.0, but among 3.1 and 3.2 that is a name."""
    if all(re.fullmatch(r"[0-9]*(?:\.0)?", text) for text in texts):
        return [text.removesuffix(".0") for text in texts]
    return list(texts)


def read_remarks(
    comments: Sequence[tuple[int, str]], test: MarchTest, shape: Shape | None, file: str
) -> Remarks:
    truncated, seen = False, set[str]()
    for line, comment in comments:
        # A spreadsheet cuts a comment into cells, quotes some, and pads the row.
        text = comment.replace('"', "").strip(" ,;\t|")
        match = re.match(r"(?i)(array|test|truncated)\b\s*([:=]?)[\s,;]*(.*)", text)
        if not match or text in seen:
            continue
        seen.add(text)
        key, value, where = match[1].lower(), match[3], Location(file, line)
        if key == "truncated":
            truncated |= value.lower() not in ("no", "false", "0")
        elif key == "array" and (match[2] or SHAPE.fullmatch(value)):
            shape = _shape(value, shape, where)
        elif key == "test" and (other := _test(value)) and other != test:
            raise InputError(
                f"this log is of another test, {quoted(value)}.",
                "Give the test that the tester ran, or correct this comment.",
                where,
            )
    return Remarks(shape, truncated)


def _shape(text: str, known: Shape | None, where: Location) -> Shape:
    shape = parse_shape(text, where)
    if known not in (None, shape):
        raise InputError(
            f"this log is of a {shape} array, not of {known}.",
            "Give the size of the array that was tested, or correct this comment.",
            where,
        )
    return shape


def _test(text: str) -> MarchTest | None:
    """None for a name of the tester's own, which cannot be checked."""
    try:
        return library_test(text) or parse_test(re.sub("[;\t|]", ",", text))
    except InputError:
        return None
