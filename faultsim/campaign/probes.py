"""Thorough tests made for one defect. They tell at which sizes a test can be guaranteed at all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from faultsim.campaign.subjects import Subject
from faultsim.memory.march.elements import (
    Addressing,
    Element,
    MarchOperation,
    MarchTest,
    Order,
    operations_of,
    read,
    write,
)
from faultsim.memory.sequences import SensitizingSequence


def memory_probes(subject: Subject, has_decoders: bool) -> list[MarchTest]:
    """Each of the dictionary's failing sequences with a read, and then every two-cell case."""
    top = subject.sweep.levels - 1
    own = [
        _test(
            _up(write(sequence.initial)),
            _up(*operations_of(sequence), read(sequence.final)),
            _up(read(sequence.final)),
        )
        for sequence in _failing(subject)
        if not sequence.computes and (len(sequence.operations) > 1 or top > 1)
    ]
    flips = [
        Element(order, (read(old), write(old), read(old), read(old), write(new), read(new)))
        for order in (Order.UP, Order.DOWN)
        for old, new in ((0, top), (top, 0))
    ]
    # A weak write can carry a cell over the edge only if it is repeated, or leave it too deep.
    hammer = [_up(*[write(old)] * 3, write(new), read(new)) for old, new in ((0, top), (top, 0))]
    probes = [*own, _test(_up(write(0)), *flips, _up(read(0)), *hammer)]
    for addressing in (Addressing.FAST_ROW, Addressing.H1) if has_decoders else ():
        turns = [
            Element(Order.UP, (read(old), write(new), read(new), write(old)), addressing)
            for old, new in ((0, top), (top, 0))
        ]
        probes += [_test(_up(write(0)), turns[0], _up(write(top)), turns[1])]
    return probes


def compute_probes(subject: Subject) -> list[MarchTest]:
    """Each failing compute sequence on every cell, among cells that hold its second operand."""
    probes = []
    for sequence in (each for each in _failing(subject) if each.computes):
        solid = sequence.second[0] if sequence.second else sequence.initial
        body = [write(sequence.initial)] * (sequence.initial != solid) + operations_of(sequence)
        body += [read(sequence.final)] + [write(solid)] * (sequence.final != solid)
        for held in sequence.finals[1:]:
            second = [read(held)] + [write(solid)] * (held != solid)
            body += [each._replace(on_second=True) for each in second]
        probes.append(_test(_up(write(solid)), _up(*body)))
    return probes


def striking_probe(subject: Subject) -> MarchTest:
    """One cycle that an intermittent defect can strike, and its read."""
    assert subject.sweep.strike
    top = subject.sweep.levels - 1
    value = subject.sweep.strike.value * top
    return _test(_up(write(top - value), write(value), read(value)))


def equipped(
    test: MarchTest, references: tuple[int, ...], writes: Sequence[MarchOperation] = ()
) -> MarchTest:
    """With `references` on each read, and `writes` in place of those that a read follows."""
    instead = {each.value: each for each in writes}

    def changed(operations: Sequence[MarchOperation]) -> Iterator[MarchOperation]:
        for at, each in enumerate(operations, 1):
            if each.kind == "r":
                yield each._replace(references=references)
            elif each == write(each.value) and operations[at : at + 1] == (read(each.value),):
                yield instead.get(each.value, each)
            else:
                yield each

    return _test(*(replace(each, items=tuple(changed(each.operations))) for each in test.elements))


def _failing(subject: Subject) -> list[SensitizingSequence]:
    texts = dict.fromkeys(row.sequence for row in subject.faults if row.minimal is not False)
    return [SensitizingSequence.parse(text, subject.sweep.levels) for text in texts]


def _up(*operations: MarchOperation) -> Element:
    return Element(Order.UP, operations)


def _test(*elements: Element) -> MarchTest:
    return MarchTest(elements)
