"""Making a test plainer, one change at a time, while it still detects what it must."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

from faultsim.analysis.coverage import Verdict, verdicts_of
from faultsim.analysis.instances import FaultSpace
from faultsim.analysis.placements import sample_shape
from faultsim.analysis.repetition import SLACK
from faultsim.analysis.walks import Outcome
from faultsim.errors import InputError
from faultsim.memory.march.elements import Element, MarchOperation, MarchTest, Order, Repeat
from faultsim.memory.march.soundness import check_test

# Verdicts times the operations written in the test: a bound on the time that trimming takes.
TRIM_WORK = 3_000_000

Elements = tuple[Element, ...]
_Items = tuple[MarchOperation | Repeat, ...]
# What may stand in an operation's place, the plainest first.
_Change = Callable[[MarchOperation], list[_Items]]


def is_met(verdict: Verdict, confidence: float | None) -> bool:
    if confidence is not None and verdict.probability is not None:
        return verdict.probability >= confidence - SLACK
    return verdict.detection is Outcome.GUARANTEED


def is_sound(elements: Elements, levels: int) -> bool:
    test = MarchTest(elements)
    try:
        check_test(test, sample_shape(test), levels)
    except InputError:
        return False
    return True


class Trimmer:
    """A test must detect all of `space`, and its intermittent faults with that `confidence`."""

    def __init__(self, space: FaultSpace, confidence: float | None = None) -> None:
        self._space, self._confidence = space, confidence
        self._instances = list(space.instances)
        self._allowance = TRIM_WORK

    def trimmed(self, elements: Elements, first: int = 0) -> Elements:
        """With fewer operations, references and fixed orders in the elements from `first` on."""
        for change in (_nothing, _fewer_references):
            for at in reversed(range(first, len(elements))):
                elements = self._changed(elements, at, change)
        for at in range(first, len(elements)):
            free = _with(elements, at, replace(elements[at], order=Order.ANY))
            elements = free if self._suffices(free) else elements
        return elements

    def _changed(self, elements: Elements, at: int, change: _Change) -> Elements:
        element, kept = elements[at], elements
        # From the end, so that a removal moves none of the operations that are still to come.
        for path in reversed(list(_paths(element.items))):
            for items in _variants(element.items, path, change):
                candidate = _with(elements, at, replace(element, items=items))
                if self._suffices(candidate):
                    element, kept = replace(element, items=items), candidate
                    break
        return kept

    def _suffices(self, elements: Elements) -> bool:
        if self._allowance <= 0 or not elements:
            return False
        size = sum(len(list(_paths(element.items))) for element in elements)
        self._allowance -= 20 * size
        if not is_sound(elements, self._space.levels):
            return False
        space = self._space.only(self._instances)
        for at, verdict in enumerate(verdicts_of(MarchTest(elements), space)):
            self._allowance -= size * (10 if verdict.instance.is_intermittent else 1)
            if not is_met(verdict, self._confidence):
                # What stopped one change is likely to stop the next.
                self._instances.insert(0, self._instances.pop(at))
                return False
        return True


def _nothing(operation: MarchOperation) -> list[_Items]:
    return [()]


def _fewer_references(operation: MarchOperation) -> list[_Items]:
    used = operation.references
    subsets = chain([()], ((each,) for each in used))
    return [(operation._replace(references=each),) for each in subsets if each != used]


def _with(elements: Elements, at: int, element: Element) -> Elements:
    return (*elements[:at], *([element] if element.items else []), *elements[at + 1 :])


def _paths(items: _Items) -> Iterator[tuple[int, ...]]:
    """Where each operation is written: its index at each depth of repetition."""
    for at, item in enumerate(items):
        inner = _paths(item.items) if isinstance(item, Repeat) else [()]
        yield from ((at, *rest) for rest in inner)


def _variants(items: _Items, path: tuple[int, ...], change: _Change) -> list[_Items]:
    at, item = path[0], items[path[0]]
    if isinstance(item, Repeat):
        bodies = _variants(item.items, path[1:], change)
        others: list[_Items] = [(Repeat(body, item.times),) if body else () for body in bodies]
    else:
        others = change(item)
    return [(*items[:at], *each, *items[at + 1 :]) for each in others]
