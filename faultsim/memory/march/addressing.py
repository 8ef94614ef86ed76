"""An array's shape, and the order in which an element visits its cells."""

import re
from typing import NamedTuple

from faultsim.errors import InputError, Location, quoted
from faultsim.memory.march.elements import Addressing, Element
from faultsim.memory.states import Cell

MAX_SIDE = 2**31 - 1
SHAPE = re.compile(r"(?i)([0-9]{1,10})\s*[x\u00d7*]\s*([0-9]{1,10})")


class Shape(NamedTuple):
    rows: int
    columns: int

    def __str__(self) -> str:
        return f"{self.rows}x{self.columns}"

    @property
    def area(self) -> int:
        """How many cells it has."""
        return self.rows * self.columns

    def partner(self, cell: Cell) -> Cell:
        """The other operand of a compute operation on `cell`."""
        return cell.partner(self.rows)


def parse_shape(text: str, where: Location | None = None) -> Shape:
    match = SHAPE.fullmatch(text.strip())
    if not match or not all(0 < int(side) <= MAX_SIDE for side in match.groups()):
        raise InputError(
            f"{quoted(text)} is not an array's size.", "Write rows by columns, as in 8x4.", where
        )
    return Shape(int(match[1]), int(match[2]))


def visits(element: Element, shape: Shape, down: bool) -> list[Cell]:
    """Going down is the exact reverse of going up."""
    first, last = (at if at >= 0 else shape.rows + at for at in element.rows)
    cells = [
        cell
        for cell in _rising(element.addressing, shape)
        if first <= cell.row <= last and element.colour in (None, (cell.row + cell.column) % 2)
    ]
    return cells[::-1] if down else cells


def _rising(addressing: Addressing, shape: Shape) -> list[Cell]:
    rows, columns = range(shape.rows), range(shape.columns)
    if addressing is Addressing.FAST_COLUMN:
        return [Cell(row, column) for row in rows for column in columns]
    if addressing is Addressing.FAST_ROW:
        return [Cell(row, column) for column in columns for row in rows]
    # An address is the row's bits and then the column's. One that has no cell is passed over.
    low = (shape.columns - 1).bit_length()
    bits = low + (shape.rows - 1).bit_length()
    count = 1 << bits
    if addressing is Addressing.GRAY:
        addresses = [at ^ at >> 1 for at in range(count)]
    elif addressing is Addressing.COMPLEMENT:
        pairs = ((at, count - 1 - at) for at in range(-(-count // 2)))
        addresses = [at for pair in pairs for at in dict.fromkeys(pair)]
    else:
        # Each step of one bit has one end of even parity, so this makes all, in both directions.
        bases = (at for at in range(count) if at.bit_count() % 2 == 0)
        addresses = [
            at
            for base in bases
            for at in (base, *(end for bit in range(bits) for end in (base ^ 1 << bit, base)))
        ]
    cells = (Cell(at >> low, at & (1 << low) - 1) for at in addresses)
    return [cell for cell in cells if cell.row < shape.rows and cell.column < shape.columns]
