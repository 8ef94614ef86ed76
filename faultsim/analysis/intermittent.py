"""The part of a test that repeats, until each intermittent fault is likely enough to be caught."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from faultsim.analysis.coverage import verdicts_of
from faultsim.analysis.instances import FaultSpace, Instance, Primitive
from faultsim.analysis.problems import strict_read
from faultsim.analysis.trimming import Elements, Trimmer, is_met, is_sound
from faultsim.errors import InputError
from faultsim.memory.march.elements import (
    Element,
    MarchOperation,
    MarchTest,
    Order,
    Repeat,
    operations_of,
    write,
)
from faultsim.memory.march.notation import MAX_OPERATIONS
from faultsim.memory.primitives import FaultPrimitive

MAX_INTERMITTENT = 200

_Operations = tuple[MarchOperation, ...]


class _Block(NamedTuple):
    """`body` is repeated after `lead`, while the other cells hold what `check` reads, if given."""

    lead: _Operations
    body: _Operations
    check: MarchOperation | None

    def elements(self, times: int) -> Elements:
        middle = (*self.lead, *([Repeat(self.body, times)] if times > 1 else self.body))
        if self.check is None:
            return (Element(Order.UP, middle),)
        fill = write(self.check.value)
        parts = ((fill,), (self.check, *middle, fill), (self.check,))
        return tuple(Element(Order.UP, items) for items in parts)


def repeated_part(space: FaultSpace, references: bool, confidence: float) -> Elements:
    """For the intermittent instances of `space`. It leaves out those that no repetition catches."""
    waiting = sorted(
        (each for each in space.instances if each.is_intermittent),
        key=lambda each: (each.probability, -len(each.primitive.sequence.operations)),
    )
    if len(waiting) > MAX_INTERMITTENT:
        raise InputError(
            f"{space.name} has {len(waiting)} intermittent faults, and one test is generated for "
            f"at most {MAX_INTERMITTENT}.",
            "Split the list.",
        )
    part: Elements = ()
    while waiting:
        own = space.only([waiting.pop(0)])
        if block := _shortest_block(own, references, confidence):
            verdicts = list(verdicts_of(MarchTest(block), space.only(waiting)))
            served = [each.instance for each in verdicts if is_met(each, confidence)]
            waiting = [each for each in waiting if each not in served]
            part += Trimmer(space.only([*own.instances, *served]), confidence).trimmed(block)
    return part


def _shortest_block(space: FaultSpace, references: bool, confidence: float) -> Elements:
    """For the one instance of `space`."""
    instance, found = space.instances[0], []
    blocks = [
        block
        for block in _blocks(instance.primitive, references)
        if is_sound(block.elements(2), space.levels)
    ]
    for block in blocks:
        most = MAX_OPERATIONS // len(block.body)

        def reaches(times: int, block: _Block = block) -> bool:
            return _detects(block.elements(times), space, confidence)

        if reaches(most):
            found.append(block.elements(1 + bisect_left(range(1, most), True, key=reaches)))
    permanent = space.only([replace(instance, probability=1)])
    if not found and any(_detects(block.elements(2), permanent, None) for block in blocks):
        raise _too_rare(instance, confidence)
    return min(found, key=lambda elements: MarchTest(elements).length, default=())


def _detects(elements: Elements, space: FaultSpace, confidence: float | None) -> bool:
    return all(is_met(each, confidence) for each in verdicts_of(MarchTest(elements), space))


def _too_rare(instance: Instance, confidence: float) -> InputError:
    return InputError(
        f"{instance} strikes too rarely to be caught with {confidence * 100:g}% confidence in "
        f"{MAX_OPERATIONS:,} operations a cell.",
        "Ask for a lower confidence, or leave this fault out.",
    )


def _blocks(primitive: Primitive, references: bool) -> Iterator[_Block]:
    """One round sets the cells up, sensitizes the fault and reads. Some steps need no repeating."""
    sequence, check = primitive.sequence, None
    setting = [write(sequence.initial)]
    setting += [write(value)._replace(on_second=True) for value in sequence.second]
    sensitizing = [
        strict_read(each.value, references) if each.kind == "r" else each
        for each in operations_of(sequence)
    ]
    reading = [
        strict_read(value, references)._replace(on_second=bool(at))
        for at, value in enumerate(sequence.finals)
    ]
    if isinstance(primitive, FaultPrimitive):
        other = primitive.aggressor if primitive.victim is None else primitive.victim
        check = None if other is None else strict_read(other, references)
    for lead, start in (((), setting), (setting, [])):
        for end in (reading, []):
            if body := (*start, *sensitizing, *end):
                yield _Block(tuple(lead), body, check)
