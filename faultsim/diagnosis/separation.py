"""Finding a test that tells apart defects which the tests so far do not."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import combinations, product, starmap
from typing import Any, NamedTuple, TypeVar

from faultsim.diagnosis.candidates import Candidate
from faultsim.diagnosis.confirmation import SMALL, CandidateSimulator, place_between
from faultsim.diagnosis.dictionary import DiagnosisDictionary
from faultsim.diagnosis.entries import defects_in, groups_of
from faultsim.diagnosis.signature import Signature, telling_reads
from faultsim.diagnosis.signature_simulator import size_at
from faultsim.diagnosis.tested_array import SignatureAt, TestedArray, is_same_resistor
from faultsim.faults.march import (
    ALL_REFERENCES,
    AddressOrder,
    MarchElement,
    MarchTest,
    Order,
    format_test,
    read,
    write,
)
from faultsim.march.defects import DefectSweep

MAX_CANDIDATES = 12  # For a next test.
AT_ONCE = 4  # In a large array, so many more are tried whenever no probe tells any apart.
SHARES = (0.25, 0.75), (0.5,)  # Where in their ranges, in a small array and in a large one.
UNLIKELY = 0.01  # Beside the likeliest, such a candidate is not worth a test.

SAME_CIRCUIT = "they are one resistor, named from either of its cells"
SAME_READS = "every probe gives the same reads, at the sizes tried"
RANDOM_READS = (
    "they differ only in reads that are random, or depend on what the cells held at first"
)
NOT_CHOSEN = "this test does not split them; another may, once its log is in"
UNSOLVED = "ngspice fails on one of them"

Choice = TypeVar("Choice", bound=Hashable)


class Ambiguity(NamedTuple):
    """Defects that are not told apart, and the reason."""

    defects: list[str]
    why: str


@dataclass(frozen=True)
class Split:
    """A further test for defects that fail alike.

    Of the `pairs` of such defects, `test` tells `split` apart; it is None if no probe tells any.
    The groups in `ambiguous` stay alike. `tried` has the sizes at which each defect was simulated.
    """

    test: MarchTest | None
    pairs: int
    split: int
    ambiguous: list[Ambiguity]
    tried: dict[str, list[float]]

    @property
    def left(self) -> list[list[str]]:
        """The defects of each group that stays alike."""
        return [each.defects for each in self.ambiguous]

    def to_dict(self) -> dict[str, Any]:
        ambiguous = [each._asdict() for each in self.ambiguous]
        rest = {"test": self.test and format_test(self.test), "ambiguous": ambiguous}
        return asdict(self) | rest | {"left": self.left}


def split_groups(dictionary: DiagnosisDictionary, references: bool) -> Split:
    """Generate a test that tells apart every pair of alike defects that any probe does."""
    groups = [
        [_Suspect(entry.sweep, sum(entry.span) / 2) for entry in group if entry.sweep]
        for group in groups_of(dictionary.entries)
        if defects_in(group) > 1
    ]
    trials = _Trials(dictionary.array, groups, [dictionary.test])
    probes = trials.probes(references)
    told = dict(zip(probes, trials.told(probes, "defects probed"), strict=True))
    if not (chosen := covering(told, {each: each.length for each in probes})):
        return trials.result(None, {})
    wanted = {pair for each in chosen for pair in told[each]}
    # Each probe keeps its first write only if the defects need it.
    whole = MarchTest(tuple(element for each in chosen for element in each.elements))
    tests = [_joined(chosen), whole]
    results = zip(tests, trials.told(tests, "defects tested"), strict=True)
    test, found = max(results, key=lambda each: len(wanted & each[1].keys()))
    by_read = defaultdict(set)
    for pair, reads in found.items():
        for each_read in reads:
            by_read[each_read].add(pair)
    if kept := covering(by_read, dict.fromkeys(by_read, 1)):
        (after,) = trials.told([shorter := _with_reads(test, kept)], "defects tested")
        if found.keys() <= after.keys():
            test, found = shorter, after
    return trials.result(test, found)


def next_test(
    die: CandidateSimulator,
    candidates: Sequence[Candidate],
    done: Sequence[MarchTest],
    references: bool,
) -> Split | None:
    """Choose the probe that is likeliest to tell candidates apart, after the tests that are `done`.

    In a large array it tries a few candidates at a time, until a probe tells some apart. Returns
    None if there is but one candidate to simulate.
    """
    is_large, suspects, split = die.shape.area > SMALL, list[_Suspect](), None
    likely = [
        each
        for each in candidates
        if each.probability >= UNLIKELY * candidates[0].probability and not each.fit.mismatch
    ][:MAX_CANDIDATES]
    for count, each in enumerate(likely, 1):
        suspects += _suspects_of(each, die, SHARES[is_large])
        is_due = count == len(likely) or (is_large and count % AT_ONCE == 0)
        if is_due and die.array and len({str(each.sweep) for each in suspects}) > 1:
            split = _Trials(die.array, [suspects], done).best_probe(references)
            if split.test:
                break
    return split


def _suspects_of(
    candidate: Candidate, die: CandidateSimulator, shares: Sequence[float]
) -> list["_Suspect"]:
    """Return a candidate in the die's array, at some `shares` of the way through its sizes."""
    entries = candidate.entries
    first, last = entries[0].span[0], max(entry.span[1] for entry in entries)
    places = dict.fromkeys(place_between(first, last, share) for share in shares)
    sweep = die.in_die(entries[0], candidate.cell)
    return [_Suspect(sweep, at, candidate.probability / len(places)) for at in places if sweep]


def covering(
    told: Mapping[Choice, Collection[Hashable]], cost: Mapping[Choice, float]
) -> list[Choice]:
    """Return cheap choices that together cover all that any choice does: greedy, then pruned."""
    left = {each for own in told.values() for each in own}
    chosen: list[Choice] = []
    while left:
        chosen.append(max(told, key=lambda each: len(left.intersection(told[each])) / cost[each]))
        left.difference_update(told[chosen[-1]])
    counts = Counter(each for choice in chosen for each in told[choice])
    for choice in list(chosen):
        if all(counts[each] > 1 for each in told[choice]):
            chosen.remove(choice)
            counts.subtract(told[choice])
    return chosen


def _probes_for(levels: int, references: tuple[int, ...]) -> list[MarchTest]:
    """Return short tests, the probes. Each first writes every cell, so that they can be joined."""
    found, top = [], levels - 1
    pairs = {(0, value) for value in range(1, levels)} | {(top, value) for value in range(top)}
    for old, new in sorted(pairs):
        was, now = (read(value)._replace(references=references) for value in (old, new))
        bodies = [
            MarchElement(order, (was, write(new), now), addressing)
            for addressing, order in product(
                (AddressOrder.FAST_COLUMN, AddressOrder.FAST_ROW), (Order.UP, Order.DOWN)
            )
        ]
        bodies.append(MarchElement(Order.UP, (was, write(old), was, was, *[write(new)] * 4, now)))
        first, last = MarchElement(Order.UP, (write(old),)), MarchElement(Order.UP, (now,))
        found += [MarchTest((first, body, last)) for body in bodies]
        found.append(MarchTest((first, MarchElement(Order.UP, (write(new), write(old), was)))))
    return found


def _joined(tests: Sequence[MarchTest]) -> MarchTest:
    """Join tests into one, without any first write of what the test before has left."""
    elements: list[MarchElement] = []
    for first, *rest in (test.elements for test in tests):
        is_left = elements and elements[-1].operations[-1].value == first.operations[0].value
        elements += rest if is_left else [first, *rest]
    return MarchTest(tuple(elements))


def _with_reads(test: MarchTest, kept: Collection[tuple[int, int]]) -> MarchTest:
    """Return a test with only the reads at the `kept` elements and positions, up to the last."""
    elements = []
    for at, element in enumerate(test.elements[: max(kept)[0] + 1]):
        numbered = enumerate(element.operations)
        if items := tuple(each for n, each in numbered if (at, n) in kept or not each.senses):
            elements.append(replace(element, items=items))
    return MarchTest(tuple(elements))


class _Suspect(NamedTuple):
    """A defect in its cell, which is tried at a `place` on its grid of sizes."""

    sweep: DefectSweep
    place: float
    weight: float = 1


_Told = dict[int, set[tuple[int, int]]]  # For each pair that a test tells apart, by which reads.


def _signatures(
    tests: Sequence[MarchTest], places: Sequence[float], signature_at: SignatureAt
) -> list[list[Signature | None]]:
    return [[signature_at(test, place) for test in tests] for place in places]


class _Trials:
    """The simulation of tests on groups of suspects, to see which pairs each test tells apart."""

    def __init__(
        self, array: TestedArray, groups: Sequence[Sequence[_Suspect]], done: Sequence[MarchTest]
    ) -> None:
        self._array, self._done = array, done
        self._suspects = [each for group in groups for each in group]
        numbers = iter(range(len(self._suspects)))
        self._groups = [[next(numbers) for _ in group] for group in groups]
        self._pairs = [
            (one, other)
            for group in self._groups
            for one, other in combinations(group, 2)
            if self._suspects[one].sweep is not self._suspects[other].sweep
        ]
        # What any test so far has shown of each pair.
        self._splittable, self._differing, self._unsolved = set[int](), set[int](), set[int]()

    def probes(self, references: bool) -> list[MarchTest]:
        """Return the probes that the defect-free array passes, and that have not been applied."""
        simulator = self._array.fault_simulator
        references |= any(each.references for test in self._done for each in test.operations)
        if references:
            simulator.add_references()
        probes = _probes_for(simulator.campaign.levels, ALL_REFERENCES * references)
        return [each for each in probes if each not in self._done and simulator.passes(each)]

    def best_probe(self, references: bool) -> Split:
        """Return the probe that tells the likeliest pairs apart, or a split with no test."""
        probes = self.probes(references)
        results = zip(probes, self.told(probes, "candidates probed"), strict=True)
        test, found = max(
            results, key=lambda each: (self._weight(each[1]), -each[0].length), default=(None, {})
        )
        return self.result(test if found else None, found)

    def told(self, tests: Sequence[MarchTest], what: str) -> list[_Told]:
        """Return for each test the pairs that it tells apart."""
        by_defect = defaultdict(list)
        for at, each in enumerate(self._suspects):
            by_defect[id(each.sweep)].append(at)
        inquiries = [
            (self._suspects[own[0]].sweep, partial(_signatures, tests, places))
            for own in by_defect.values()
            for places in [[self._suspects[at].place for at in own]]
        ]
        answers = zip(by_defect.values(), self._array.inquire(inquiries, tests, what), strict=True)
        found = {at: each for own, answer in answers for at, each in zip(own, answer, strict=True)}
        return [
            dict(self._told(test, {at: each[number] for at, each in found.items()}))
            for number, test in enumerate(tests)
        ]

    def _told(
        self, test: MarchTest, signatures: Mapping[int, Signature | None]
    ) -> Iterator[tuple[int, set[tuple[int, int]]]]:
        samplings = [self._array.sampling(each.sweep, test) for each in self._suspects]

        def seen(at: int, beside: int) -> Signature:
            """Return the part of a signature at the cells that the other's test operated on too."""
            return tuple(r for r in signatures[at] or () if samplings[beside].operates(r.cell))

        for number, (one, other) in enumerate(self._pairs):
            if signatures[one] is None or signatures[other] is None:
                self._unsolved.add(number)
            elif (ours := seen(one, other)) != (theirs := seen(other, one)):
                self._differing.add(number)
                if reads := telling_reads(ours, theirs):
                    self._splittable.add(number)
                    yield number, reads

    def _weight(self, told: _Told) -> float:
        """Return how likely the truth and a rival are to be one of some pairs."""
        pairs = (self._pairs[number] for number in told)
        return round(sum(self._suspects[a].weight * self._suspects[b].weight for a, b in pairs), 9)

    def result(self, test: MarchTest | None, told: _Told) -> Split:
        parts = {at: {at} for at in range(len(self._suspects))}
        alike = {number: pair for number, pair in enumerate(self._pairs) if number not in told}
        for one, other in alike.values():
            joined = parts[one] | parts[other]
            parts |= dict.fromkeys(joined, joined)
        left: dict[tuple[str, ...], set[int]] = defaultdict(set)
        for number, (one, _) in alike.items():
            left[tuple(sorted({str(self._suspects[at].sweep) for at in parts[one]}))].add(number)
        tried: dict[str, list[float]] = defaultdict(list)
        for each in self._suspects:
            tried[str(each.sweep)].append(size_at(each.sweep, each.place))
        ambiguous = [Ambiguity([*names], self._why(own)) for names, own in left.items()]
        return Split(test, len(self._pairs), len(told), ambiguous, dict(tried))

    def _why(self, numbers: set[int]) -> str:
        pairs = ([self._suspects[at].sweep for at in self._pairs[each]] for each in numbers)
        reasons = (
            (numbers & self._unsolved, UNSOLVED),
            (numbers & self._splittable, NOT_CHOSEN),
            (all(starmap(is_same_resistor, pairs)), SAME_CIRCUIT),
            (numbers & self._differing, RANDOM_READS),
        )
        return next((why for holds, why in reasons if holds), SAME_READS)
