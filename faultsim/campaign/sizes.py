"""A defect entry's `size`: a grid or a list."""

import math
import re
from typing import Annotated, Any

from pydantic import Field

from faultsim.bench.defects import Kind
from faultsim.campaign.limits import MAX_SIZES
from faultsim.documents.reader import Document, Items, Keys
from faultsim.documents.schema import Integer, Schema, Text, validate
from faultsim.errors import InputError, quoted
from faultsim.units import format_quantity, rounded

POINTS_PER_DECADE = 10


class Grid(Schema):
    start: Text = Field("", alias="from")
    stop: Text = Field("", alias="to")
    points: Annotated[Integer, Field(ge=1, le=MAX_SIZES)] | None = None


def sizes_of(kind: Kind, value: Any, document: Document, keys: Keys) -> tuple[float, ...]:
    """The sizes that `value`, found at `keys`, stands for: rising, with no repeats."""

    def size(text: Any, key: str | int) -> float:
        try:
            if not isinstance(text, str):
                raise InputError(
                    "a size is missing or is not one value.",
                    "Write a list such as [1, 4k7, 1e6], or {from: 1, to: 100meg, points: 81}.",
                )
            return kind.parse_size(text)
        except InputError as error:
            raise error.at(document.where(*keys, key)) from None

    if not isinstance(value, dict):
        texts = value if isinstance(value, list) and value else [value]
        if isinstance(texts, Items) and texts.glued:
            refuse_commas_in_numbers(texts, document, keys)
        if len(texts) > MAX_SIZES:
            raise InputError(
                f"{len(texts):,} sizes are over the limit of {MAX_SIZES:,}.",
                "List fewer.",
                document.where(*keys),
            )
        return tuple(sorted({size(text, index) for index, text in enumerate(texts)}))
    grid = validate(Grid, document, value, keys)
    sizing = kind.sizing
    start = size(grid.start, "from") if "start" in grid.model_fields_set else sizing.start
    stop = size(grid.stop, "to") if "stop" in grid.model_fields_set else sizing.stop
    try:
        if kind.physics or sizing.scale != "log":
            return _grid(start, stop, grid.points or sizing.points, sizing.scale == "log")
        return log_grid(start, stop, grid.points)
    except InputError as error:
        raise error.at(document.where(*keys)) from None


def log_grid(start: float, stop: float, points: int | None) -> tuple[float, ...]:
    usual = round(POINTS_PER_DECADE * math.log10(stop / start)) + 1
    return _grid(start, stop, points or max(2, usual), logarithmic=True)


def _grid(start: float, stop: float, points: int, logarithmic: bool) -> tuple[float, ...]:
    """Ends included. Inner sizes have six digits, so that what is printed is what was simulated."""
    low, high = (format_quantity(x, digits=6) if logarithmic else f"{x:g}" for x in (start, stop))
    ends = f"from {low} to {high}"
    if start > stop:
        raise InputError(
            f"the range {ends} is reversed.",
            "Swap `from` and `to`." + " Note that 1m is milli, 1M mega." * logarithmic,
        )
    if start == stop:
        return (start,)
    if points == 1:
        raise InputError(f"one point cannot reach {ends}.", "Give 2 or more points, or a list.")

    def inner(share: float) -> float:
        if logarithmic:
            return start * math.pow(stop / start, share)
        size = start + (stop - start) * share
        return size if abs(size) > 1e-12 * (stop - start) else 0.0

    shares = (index / (points - 1) for index in range(1, points - 1))
    sizes = (start, *(rounded(inner(share), 6) for share in shares), stop)
    if sorted(set(sizes)) != list(sizes):
        raise InputError(
            f"{points} points {ends} are closer than six digits can tell apart.",
            "Give fewer points, or a list.",
        )
    return sizes


def refuse_commas_in_numbers(texts: Items, document: Document, keys: Keys) -> None:
    """YAML splits [1,500] and [4,7k] in two. Only a longer list with no spaces at all is clear."""
    joined = ",".join(text for text in texts if isinstance(text, str))
    could_be_one = len(texts) == 2 or re.fullmatch(r"[0-9]{1,3}(,[0-9]{3})+[^,]*", joined)
    for index in texts.glued:
        if could_be_one or texts.spaced or re.match("0[0-9]", str(texts[index])):
            raise InputError(
                f"{quoted(f'{texts[index - 1]},{texts[index]}')} is ambiguous: the comma may "
                "separate two values, separate thousands, or be a decimal point.",
                "Put a space after each comma between values, and none inside a number.",
                document.where(*keys, index),
            )
