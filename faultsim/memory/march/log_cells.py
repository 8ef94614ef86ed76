"""The cells that a fail log names, and whether the test reads them."""

from typing import Any

import numpy as np

from faultsim.errors import InputError, Location
from faultsim.memory.march import log_values as values
from faultsim.memory.march.addressing import MAX_SIDE, Shape
from faultsim.memory.march.elements import MarchTest
from faultsim.memory.march.log_rows import Array, Rows, every_operation


def read_cells(rows: Rows, shape: Shape | None) -> tuple[Array, Array]:
    names = ["row", "column"] if {"row", "column"} <= {*rows.table.columns} else ["address"]
    height, width = shape or (MAX_SIDE, MAX_SIDE)
    ends = {"row": height, "column": width, "address": height * width}
    found = []
    for name, numbers in zip(names, values.addresses([rows[name] for name in names]), strict=True):
        found.append(number := rows.spread(name, numbers))
        rows.refuse_text(
            number == values.AMBIGUOUS,
            name,
            "looks hexadecimal, but other numbers may be decimal",
            f'Correct it, write 0x before each, or head the column "{name} (hex)".',
        )
        rows.refuse_text(number < 0, name, "is not a whole number", "Write it as 31, 0x1F or 1Fh.")
        rows.refuse_text(
            number >= ends[name],
            name,
            f"is outside {f'the {shape}' if shape else 'any'} array",
            f"Count from 0 to {ends[name] - 1}, or correct the array's size.",
        )
    if len(found) == 2:
        return found[0], found[1]
    if shape is None and len(rows.lines):
        raise InputError(
            "an address cannot be placed without the array's size.",
            "Put a line such as `# array: 256x256` above the header, or log row and column.",
            Location(rows.file),
        )
    return found[0] // width, found[0] % width


def check_visits(
    rows: Rows,
    test: MarchTest,
    shape: Shape | None,
    element: Array,
    operation: Array,
    row: Array,
    column: Array,
) -> None:
    # Without the array's size, a row counted from its end may be any.
    spans = [
        [at if at >= 0 else shape.rows + at if shape else open_end for at, open_end in ends]
        for ends in (zip(each.rows, (0, MAX_SIDE), strict=True) for each in test.elements)
    ]
    first, last = (np.array(ends)[element] for ends in zip(*spans, strict=True))
    colour = np.array([-1 if each.colour is None else each.colour for each in test.elements])

    def visited(at: Array) -> Any:
        coloured = (colour[element] < 0) | ((at + column) % 2 == colour[element])
        return (first <= at) & (at <= last) & coloured

    reached = visited(row)
    on_second = np.array([each.on_second for _, each in every_operation(test)])[operation]
    if on_second.any():
        from_last = visited(row + 1) & (row == shape.rows - 2 if shape else True)
        reached = np.where(on_second, visited(row - 1) | from_last, reached)
    rows.refuse(
        ~reached,
        lambda at: (
            f"element {test.label(element[at])} does not read cell ({row[at]}, {column[at]})."
        ),
        "Check the test, and that rows and columns count from 0.",
    )
