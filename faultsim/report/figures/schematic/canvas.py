"""A schematic as geometry, in inches from its top left corner.

Wires join where one ends on another, and never where they cross. Labels of one name are one net.
"""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from faultsim.report.style import SMALL, inches_of, lines_in, wrapped

Point = tuple[float, float]

TEXT_LINE = 1.2 * SMALL / 72
_WIDEST_NAME = 1.4


class Placed(NamedTuple):
    """A symbol, with a point for each pin. A two-pin one has any length and direction."""

    symbol: str
    name: str
    pins: tuple[Point, ...]


class Words(NamedTuple):
    """`align` is horizontal, then vertical. A site's name is set apart from the circuit's."""

    at: Point
    text: str
    align: tuple[str, str]
    is_site: bool


def folded(text: str) -> str:
    return wrapped(text, _WIDEST_NAME, 8, SMALL)


def width_of(text: str) -> float:
    return inches_of(folded(text))


def height_of(text: str) -> float:
    return lines_in(folded(text)) * TEXT_LINE


@dataclass
class Canvas:
    width: float
    height: float = 0
    wires: list[tuple[Point, Point]] = field(default_factory=list)
    symbols: list[Placed] = field(default_factory=list)
    labels: list[tuple[Point, str]] = field(default_factory=list)
    words: list[Words] = field(default_factory=list)

    def wire(self, *points: Point) -> None:
        self.wires += [(a, b) for a, b in pairwise(points) if a != b]

    def write(self, at: Point, text: str, align: str, is_site: bool = False) -> None:
        """`align` is as in "left top"."""
        if text:
            across, down = align.split()
            self.words.append(Words(at, folded(text), (across, down), is_site))

    def label(self, at: Point, net: str, side: str, ring: bool = True) -> None:
        """The net's name, to that side of a point on it. With a `ring`, the wire ends there."""
        (x, y), gap = at, 0.04
        place, align = {
            "left": ((x - gap, y), "right center"),
            "right": ((x + gap, y), "left center"),
            "above": ((x, y - gap), "center bottom"),
            "below": ((x, y + gap), "center top"),
        }[side]
        self.labels.append((at, net))
        self.symbols += [Placed("ring", net, (at,))] * ring
        self.write(place, net, align)

    def junctions(self) -> list[Point]:
        """Where three or more ways meet."""
        ways = Counter(end for wire in self.wires for end in wire)
        for (x0, y0), (x1, y1) in map(sorted, self.wires):
            for x, y in ways:
                is_inside = (x0, y0) < (x, y) < (x1, y1) and (x0 == x == x1 or y0 == y == y1)
                ways[x, y] += 2 * is_inside
        return [point for point, count in ways.items() if count > 2]
