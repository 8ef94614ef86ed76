"""Where each part goes.

Each net of the cell is an upright rail, in the order in which current passes them. The lines come
down from their drivers, the elements lie across the rails, and the bridges lie below those.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate

from faultsim.report.figures.schematic import pieces
from faultsim.report.figures.schematic.canvas import TEXT_LINE, Canvas, Placed, height_of, width_of
from faultsim.report.figures.schematic.parts import TRANSISTORS, CellParts, Link, Open, Part, Step

_STEPS = {"driver": 0.14, "net": 0, "meter": 0.14, "open": 0.06, "tap": 0.04}  # Else a resistor's.
_LEAD, _TRACK, _NARROWEST, _MARGIN = 0.06, 0.09, 0.3, 0.04
_STRETCH = 1.6  # At most so much wider than it must be.


def lay_out(cell: CellParts, width: float) -> Canvas | None:
    """None if the rails do not fit that width."""
    for compact in (False, True):
        rails = _Rails(cell, compact)
        if rails.inches <= width:
            return rails.draw(width)
    return None


def lay_out_apart(cell: CellParts, width: float) -> Canvas:
    """Each element and site on its own, joined by labels. It fits any cell."""
    steps = (step for line in cell.lines.values() for step in line if step.symbol == "open")
    opens = [*(Open(step.label, step.description) for step in steps), *cell.elsewhere]
    pieces.flow(canvas := Canvas(width), [*cell.parts, *opens, *cell.links])
    return canvas


def _order(parts: Sequence[Part], ports: Sequence[str]) -> list[str]:
    """Chains are followed from an end. Nets that only reach gates go to either side of them."""
    beside: dict[str, dict[str, None]] = defaultdict(dict)
    for part in parts:
        one, two = pieces.ends_of(part)
        beside[one][two] = beside[two][one] = None
    order: list[str] = []

    def rank(net: str) -> tuple[int, int]:
        return len(beside[net]), ports.index(net) if net in ports else len(ports)

    for start in sorted(beside, key=rank):
        waiting = [start]
        while waiting:
            if (net := waiting.pop()) not in order:
                order.append(net)
                waiting += reversed(beside[net])
    gates = (part.nets[1] for part in parts if part.symbol in TRANSISTORS)
    others = [net for net in dict.fromkeys((*ports, *gates)) if net not in order]
    return [*others[1::2], *order, *others[::2]]


class _Rails:
    """Gap n lies to the right of rail n. If `compact`, a far net is named under its bridge."""

    def __init__(self, cell: CellParts, compact: bool) -> None:
        self._lines, self._compact = cell.lines, compact
        self._parts = [part for part in cell.parts if len({*pieces.ends_of(part)}) == 2]
        self._nets = _order(self._parts, [*cell.lines])
        self._at = {net: number for number, net in enumerate(self._nets)}
        self._links = [link for link in cell.links if self._span(link.nets)]
        self._apart: list[Part | Open | Link] = [
            *(part for part in cell.parts if part not in self._parts),
            *cell.elsewhere,
            *(link for link in cell.links if not self._span(link.nets)),
        ]
        self._gaps = [0.0] * len(self._nets)
        for gap, inches in self._needs():
            self._gaps[gap] = max(self._gaps[gap], inches)
        self._left = _MARGIN + max([0.08, *(width_of(text) / 2 for text in self._tops(0))])
        self.inches = self._left + sum(self._gaps) + _MARGIN

    def _span(self, nets: Sequence[str]) -> range:
        """The gaps that lie between these nets; or the one beside the only rail among them."""
        rails = sorted(self._at[net] for net in nets if net in self._at)
        return range(rails[0], max(rails[-1], rails[0] + 1)) if rails else range(0)

    def _tops(self, rail: int) -> list[str]:
        """What is centred on a rail."""
        nets = self._nets[rail : rail + 1]
        heads = (self._lines[net][0] for net in nets if net in self._lines)
        return [*nets, *(head.label for head in heads if head.symbol == "net")]

    def _half(self, rail: int) -> float:
        return max(map(width_of, self._tops(rail)), default=0) / 2

    def _needs(self) -> Iterator[tuple[int, float]]:
        for rail, net in enumerate(self._nets):
            yield rail, max(self._half(rail) + self._half(rail + 1) + 0.06, _NARROWEST)
            for step in (*self._lines.get(net, ()), Step("tap", net)):
                yield rail, width_of(step.label) + (0.09 if self._nets[rail + 1 :] else 0) + 0.1
        for part in self._parts:
            gap = self._span(pieces.ends_of(part))[0]
            named = [self._half(at) for at in (gap, gap + 1) if self._nets[at] not in self._lines]
            yield gap, pieces.part_width(part, max(named, default=0))
        for link in self._links:
            far = [net for net in link.nets if net not in self._at]
            beyond = width_of(far[0]) + 0.05 if far else 0
            body = max(beyond, pieces.STUB) if self._compact else pieces.STUB + beyond
            yield self._span(link.nets)[0], max(width_of(link.name) + 0.05, body) + 0.05

    def draw(self, width: float) -> Canvas:
        spare = min(width - self.inches, (_STRETCH - 1) * self.inches)
        gaps = [gap + spare / max(len(self._gaps) - 1, 1) for gap in self._gaps[:-1]]
        left = self._left + (width - self.inches - spare * bool(gaps)) / 2
        self._x = [*accumulate(gaps, initial=left)]
        self._canvas = canvas = Canvas(width)
        self._joints: dict[str, list[float]] = defaultdict(list)
        self._draw_lines()
        self._draw_parts()
        self._draw_links()
        for net, x in zip(self._nets, self._x, strict=False):
            joints = self._joints[net]
            canvas.wire((x, min(joints)), (x, max(joints)))
        pieces.flow(canvas, self._apart)
        return canvas

    def _draw_lines(self) -> None:
        def inches(step: Step) -> float:
            return max(_STEPS.get(step.symbol, 0.18) + _LEAD, height_of(step.label) + 0.02)

        canvas, gates = self._canvas, {p.nets[1] for p in self._parts if p.symbol in TRANSISTORS}
        heads = [line[0].label for line in self._lines.values() if line[0].symbol == "net"]
        top = 0.06 + max(map(height_of, (*heads, *self._nets)), default=0)
        bottom = top + max((sum(map(inches, line)) for line in self._lines.values()), default=0)
        for net, x in zip(self._nets, self._x, strict=False):
            is_end = any(net in pieces.ends_of(part) for part in self._parts)
            if net not in self._lines and is_end and net not in gates:
                continue  # Its rail begins at its first element.
            head, *steps = self._lines.get(net, [Step("net", net)])
            end = top
            if head.symbol == "net":
                canvas.label((x, top), head.label, "above")
            else:
                end = top + _STEPS["driver"]
                canvas.symbols.append(Placed("driver", head.label, ((x, top), (x, end))))
                canvas.write((x + 0.1, (top + end) / 2), head.label, "left center")
            y = bottom - sum(map(inches, steps))
            for step in steps:
                middle, half = y + inches(step) / 2, _STEPS.get(step.symbol, 0.18) / 2
                if step.symbol == "tap":
                    canvas.wire((x, middle), (x + 0.07, middle))
                else:
                    canvas.wire((x, end), (x, middle - half))
                    pins = (x, middle - half), (x, end := middle + half)
                    canvas.symbols.append(Placed(step.symbol, step.label, pins))
                canvas.write((x + 0.09, middle), step.label, "left center", step.symbol == "open")
                y += inches(step)
            self._joints[net] += end, bottom + 0.12
            if head.label != net or any(step.symbol != "tap" for step in steps):
                canvas.label((x, bottom + height_of(net) / 2), net, "right", ring=False)
                self._joints[net].append(bottom + height_of(net) / 2)
        canvas.height = bottom + max(map(height_of, self._nets), default=0) + 0.04

    def _draw_parts(self) -> None:
        rows: list[dict[int, Part]] = []
        for part in self._parts:
            span = self._span(pieces.ends_of(part))
            if (row := next((r for r in rows if r.keys().isdisjoint(span)), None)) is None:
                rows.append(row := {})
            row |= dict.fromkeys(span, part)
        canvas = self._canvas
        for row in rows:
            parts = [part for part in self._parts if any(part is each for each in row.values())]
            gates = [*dict.fromkeys(p.nets[1] for p in parts if p.symbol in TRANSISTORS)]
            tracks = {net: canvas.height + _TRACK * number for number, net in enumerate(gates)}
            names = (height_of(net) + 0.08 for part in parts for net in pieces.ends_of(part))
            above = max(*map(pieces.above, parts), *names)
            y, below = canvas.height + _TRACK * max(len(gates) - 1, 0) + above, 0.0
            stems = defaultdict(list)
            for part in parts:
                ends = pieces.ends_of(part)
                gap = self._span(ends)[0]
                xs = self._x[self._at[ends[0]]], self._x[self._at[ends[1]]]
                room = self._x[gap + 1] - self._x[gap]
                gate = pieces.draw_part(canvas, part, xs, y, self._x[gap] + room / 2, room)
                below = max(below, pieces.below(part, room))
                for net, x in zip(ends, xs, strict=True):
                    if not self._joints[net]:
                        canvas.label((x, y), net, "above", ring=False)
                    self._joints[net].append(y)
                if gate:
                    canvas.wire(gate, (gate[0], tracks[part.nets[1]]))
                    stems[part.nets[1]].append(gate[0])
            for net, stem in stems.items():
                reach = self._x[self._at[net]], *stem
                canvas.wire((min(reach), tracks[net]), (max(reach), tracks[net]))
                self._joints[net].append(tracks[net])
            canvas.height = y + below + 0.06

    def _draw_links(self) -> None:
        canvas = self._canvas
        floors = [canvas.height] * len(self._nets)

        def order(link: Link) -> tuple[bool, int]:
            return not {*link.nets} <= self._at.keys(), len(self._span(link.nets))

        for link in sorted(self._links, key=order):
            span = self._span(link.nets)
            near, *far = sorted(link.nets, key=lambda net: self._at.get(net, len(self._at)))
            x, y = self._x[span[0]], max(floors[gap] for gap in span) + height_of(link.name) + 0.06
            floor, end = y + 0.05, (x + pieces.STUB, y)
            pieces.draw_link(canvas, link.name, (x, y), end)
            self._joints[near].append(y)
            if far[0] in self._at:
                canvas.wire(end, (self._x[self._at[far[0]]], y))
                self._joints[far[0]].append(y)
            elif self._compact:
                canvas.labels.append((end, far[0]))
                canvas.symbols.append(Placed("ring", far[0], (end,)))
                canvas.write((x + 0.05, y + 0.04), far[0], "left top")
                floor += height_of(far[0]) + 0.03
            else:
                canvas.label(end, far[0], "right")
                floor += (height_of(far[0]) - TEXT_LINE) / 2
            for gap in span:
                floors[gap] = floor
        if self._links:
            bottom = max(floors) + 0.05
            for net in (each for each in self._nets if any(each in k.nets for k in self._links)):
                self._joints[net].append(bottom)
                canvas.label((self._x[self._at[net]], bottom), net, "below", ring=False)
            canvas.height = bottom + max(map(height_of, self._nets)) + 0.08
