"""One element or site with its words: how much room it needs, and its geometry."""

from collections.abc import Sequence

from faultsim.report.figures.schematic.canvas import (
    TEXT_LINE,
    Canvas,
    Placed,
    Point,
    height_of,
    width_of,
)
from faultsim.report.figures.schematic.parts import TRANSISTORS, Link, Open, Part
from faultsim.report.style import SMALL, lines_in, wrapped

BODY, GATE, STUB = 0.24, 0.12, 0.27  # A symbol's length, a gate's reach, and a bridge with leads.
_MARK = 0.06


def ends_of(part: Part) -> tuple[str, ...]:
    return tuple(part.nets[pin] for pin in part.ends or ())


def _inside(part: Part, room: float) -> str:
    """The defects that lie in the element itself."""
    kinds = part.inside.items()
    lines = "\n".join(f"{kind}: {', '.join(names)}" if names else kind for kind, names in kinds)
    return wrapped(lines, min(room - 0.07, 1.4), 30, SMALL) if lines else ""


def _has_body(part: Part) -> bool:
    return part.symbol in TRANSISTORS and len(part.nets) == 4


def part_width(part: Part, clear: float = 0) -> float:
    """`clear` is kept free above each end."""
    opens = max((width_of(each.name) for each in part.opens.values()), default=0)
    words = (word for kind, names in part.inside.items() for word in (f"{kind}:", *names))
    under = max(map(width_of, (part.name, *part.nets[3:], *words)))
    return max(BODY + 0.2, under + 0.1, 2 * (opens + clear + 0.14) if opens else 0)


def above(part: Part) -> float:
    beside = (each.name for pin, each in part.opens.items() if pin in (part.ends or ()))
    inches = max([TEXT_LINE, *map(height_of, beside)]) + 0.08
    is_gate_open = part.symbol in TRANSISTORS and 1 in part.opens
    return inches + (height_of(part.opens[1].name) + 0.05 if is_gate_open else 0)


def below(part: Part, room: float) -> float:
    body = 0.08 + height_of(part.nets[3]) if _has_body(part) else 0
    return 0.07 + body + height_of(part.name) + lines_in(_inside(part, room)) * TEXT_LINE


def _lead(canvas: Canvas, start: Point, end: Point, site: Open | None, at: float) -> None:
    """A level or upright wire. An open in it begins `at` inches from its start."""
    if site is None:
        canvas.wire(start, end)
        return
    way = [(b > a) - (b < a) for a, b in zip(start, end, strict=True)]
    near, far = ((start[0] + way[0] * by, start[1] + way[1] * by) for by in (at, at + _MARK))
    canvas.wire(start, near)
    canvas.symbols.append(Placed("open", site.name, (near, far)))
    canvas.wire(far, end)


def draw_part(
    canvas: Canvas, part: Part, xs: Sequence[float], y: float, middle: float, room: float
) -> Point | None:
    """Level, with its ends wired to `xs`. Gives the point where its gate's wire goes on."""
    pins: dict[int, Point] = {}
    for pin, x, other in zip(part.ends or (), xs, reversed(xs), strict=True):
        way = 1 if x > other else -1
        pins[pin] = middle + way * BODY / 2, y
        _lead(canvas, pins[pin], (x, y), site := part.opens.get(pin), 0.04)
        if site:
            align = "left bottom" if way > 0 else "right bottom"
            canvas.write((middle + way * 0.1, y - 0.045), site.name, align, True)
    gate, top = None, y + 0.07
    if part.symbol in TRANSISTORS:
        pins[1], gate = (middle, y - GATE), (middle, y - above(part) + 0.02)
        site = part.opens.get(1)
        reach = above(part) - GATE - 0.02 - (height_of(site.name) + _MARK) / 2 if site else 0
        _lead(canvas, pins[1], gate, site, reach - 0.01)
        if site:
            canvas.write((middle + 0.06, gate[1] + 0.01), site.name, "left top", True)
    if _has_body(part):
        pins[3] = middle, y + 0.07
        canvas.label(pins[3], part.nets[3], "below")
        top += 0.08 + height_of(part.nets[3])
    canvas.symbols.append(
        Placed(part.symbol, part.name, tuple(map(pins.__getitem__, sorted(pins))))
    )
    canvas.write((middle, top), part.name, "center top")
    canvas.write((middle, top + height_of(part.name)), _inside(part, room), "center top", True)
    return gate


def draw_link(canvas: Canvas, name: str, start: Point, end: Point) -> None:
    x, y = start
    pins = (x + 0.05, y), (x + STUB - 0.05, y)
    canvas.wire(start, pins[0])
    canvas.symbols.append(Placed("link", name, pins))
    canvas.wire(pins[1], end)
    canvas.write((x + 0.05, y - 0.04), name, "left bottom", True)


def flow(canvas: Canvas, items: Sequence[Part | Open | Link]) -> None:
    """Below what the canvas has, like words in lines. Each is joined to the rest by labels."""
    x, top = 0.08, canvas.height + 0.06
    for item in items:
        width, _ = _alone(Canvas(canvas.width), item, 0, 0)
        if x + width > canvas.width and x > 0.08:
            x, top = 0.08, canvas.height + 0.06
        canvas.height = max(canvas.height, _alone(canvas, item, x, top)[1])
        x += width + 0.16


def _alone(canvas: Canvas, item: Part | Open | Link, x: float, top: float) -> tuple[float, float]:
    """Draws it from that corner, and gives its width and where it ends below."""
    if isinstance(item, Open):
        y = top + height_of(item.name) + 0.05
        _lead(canvas, (x, y), (x + STUB, y), item, 0.1)
        canvas.write((x, y - 0.045), item.name, "left bottom", True)
        canvas.write((x, y + 0.05), item.description, "left top")
        width = max(STUB, width_of(item.name), width_of(item.description))
        return width, y + 0.06 + height_of(item.description)
    if isinstance(item, Part) and not item.ends:
        return _box(canvas, item, x, top)
    one, two = item.nets if isinstance(item, Link) else ends_of(item)
    left, named = x + width_of(one) + 0.05, max(height_of(one), height_of(two)) / 2
    if isinstance(item, Link):
        room, y = max(STUB, width_of(item.name) + 0.08), top + height_of(item.name) + named
        draw_link(canvas, item.name, (left, y), (left + room, y))
        bottom = y + named
    else:
        gated = item.symbol in TRANSISTORS
        room = max(part_width(item), width_of(item.nets[1]) * gated)
        y = top + max(above(item) + (height_of(item.nets[1]) + 0.04) * gated, named)
        if gate := draw_part(canvas, item, (left, left + room), y, left + room / 2, room):
            canvas.label(gate, item.nets[1], "above")
        bottom = y + max(below(item, room), named)
    canvas.label((left, y), one, "left")
    canvas.label((left + room, y), two, "right")
    return left + room + 0.05 + width_of(two) - x, bottom


def _box(canvas: Canvas, part: Part, x: float, top: float) -> tuple[float, float]:
    """An element that has no symbol, with its pins named down its right side."""
    canvas.write((x, top), part.name, "left top")
    y, edge = top + height_of(part.name), x + 0.1 + max(map(width_of, part.pins), default=0)
    lead = 0.16 + max((width_of(each.name) for each in part.opens.values()), default=0)
    pins = []
    for pin, net in enumerate(part.nets):
        site = part.opens.get(pin)
        y += max(height_of(net), height_of(site.name) + 0.08 if site else 0) + 0.02
        pins.append((edge, y))
        canvas.write((edge - 0.04, y), part.pins[pin], "right center")
        _lead(canvas, (edge, y), (edge + lead, y), site, 0.05)
        canvas.write((edge + 0.04, y - 0.045), site.name if site else "", "left bottom", True)
        canvas.label((edge + lead, y), net, "right")
    canvas.symbols.append(Placed("box", part.name, tuple(pins)))
    corners = (x, top + height_of(part.name) + 0.02), (edge, y + 0.09)
    canvas.symbols.append(Placed("frame", part.name, corners))
    canvas.write((x, y + 0.11), inside := _inside(part, 1.2), "left top", True)
    right = edge - x + lead + 0.05 + max(map(width_of, part.nets), default=0)
    return max(right, width_of(part.name), width_of(inside)), y + 0.12 + height_of(inside)
