"""The periphery's faults: at which addresses to test a block, and what comparing them tells."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import permutations

from faultsim.bench.classifier import UNSOLVED, Finding, symptom
from faultsim.bench.manifest import ArraySize
from faultsim.bench.periphery import Block
from faultsim.bench.rig import View
from faultsim.bench.watch import SLOW, WRONG
from faultsim.memory.compute import ComputePrimitive
from faultsim.memory.sequences import SCOUTING, SensitizingSequence, compute_sequences, in_order
from faultsim.memory.states import Cell

READS = tuple(map(SensitizingSequence.parse, ("0r0", "1r1")))
_STATIC = ("AFna", "AFoc", "AFma")

# For each view, the sequences that it gets if it does not get all.
Addresses = Mapping[View, tuple[SensitizingSequence, ...] | None]
Seen = Mapping[SensitizingSequence, Mapping[View, Sequence[Finding]]]


def witnesses(sequences: Iterable[SensitizingSequence]) -> tuple[SensitizingSequence, ...]:
    """The sequences that it takes to name the periphery's faults under these."""
    used = {each.computes for each in sequences}
    return *READS, *compute_sequences(name for name in SCOUTING if name in used)


def block_views(
    block: Block, home: Cell, array: ArraySize, sequences: Sequence[SensitizingSequence]
) -> Addresses:
    """A block that serves rows or columns gets all sequences at each of them.

    For rows, a few also try each step to an address from its complement and from its neighbours by
    one bit, and each other pair of operands.
    """
    cells = {
        "data": [home],
        "columns": [Cell(home.row, column) for column in range(array.columns)],
        "rows": [Cell(row, home.column) for row in range(array.rows)],
    }[block.serves]
    views: dict[View, tuple[SensitizingSequence, ...] | None]
    views = dict.fromkeys(map(View, (home, *cells)))
    bits = max(array.rows - 1, 1).bit_length()
    steps = {(1 << bits) - 1, *(1 << bit for bit in range(bits))}
    # OR of two zeros is the first to show a third row that holds a 1.
    scouting = sorted(
        (each for each in sequences if each.computes in SCOUTING),
        key=lambda each: (len(each.operations), sum(each.finals), each.computes == "and"),
    )
    reads = _probes([each for each in sequences if each.ends_in_read] or scouting)
    # In a read a second decoder selects the same row, which hides that the first is late.
    shortest = [each for each in scouting if len(each.operations) == len(scouting[0].operations)]
    reads = tuple(dict.fromkeys((*reads, *_probes(shortest[-1:]))))
    for cell, other in permutations(cells, 2) if block.serves == "rows" else ():
        if reads and cell.row ^ other.row in steps:
            views[View(cell, previous=other)] = reads
        if scouting and other != cell.partner(array.rows):
            views[View(cell, second=other)] = _probes(scouting[:1])
    return views


def _probes(sequences: Sequence[SensitizingSequence]) -> tuple[SensitizingSequence, ...]:
    """The first that should give 0 and the first that should give 1, with their prefixes."""
    chosen = {each.result: each for each in reversed(sequences)}.values()
    return in_order(s.prefix(n) for s in chosen for n in range(1, len(s.operations) + 1))


def target_views(home: Cell, rows: int, sequences: Sequence[SensitizingSequence]) -> Addresses:
    """A copy writes its second operand, so a defective cell must be that too."""
    copies = tuple(s for s in sequences if s.computes == "copy" and len(s.operations) == 1)
    return {View(home.partner(rows), second=home): copies} if copies else {}


def named(
    sequence: SensitizingSequence, view: View, seen: Seen, views: Iterable[View], rows: int
) -> Iterator[Finding]:
    """The final names of a view's symptoms, which other addresses and other data decide."""

    def selected(cell: Cell) -> set[tuple[str | None, int]] | None:
        """The static word-line faults of reading `cell` alone; None if that was not tried."""
        if View(cell) not in views:
            return None
        found = (each for read in READS for each in seen.get(read, {}).get(View(cell), ()))
        return {
            (each.name, each.victim.row) for each in found if each.victim and each.name in _STATIC
        }

    def unsolved(trials: Iterable[SensitizingSequence], *cells: Cell) -> bool:
        tried = (seen.get(each, {}).get(View(cell), ()) for each in trials for cell in cells)
        return any(UNSOLVED[0] in findings for findings in tried)

    for finding in seen[sequence].get(view, ()):
        name, victim = finding.name, finding.victim
        if not (finding.is_symptom and name and victim):
            continue
        if name in (SLOW, WRONG):
            # Its own data, at one address, say what is wrong with the amplifier.
            trials = compute_sequences([sequence.computes]) if sequence.computes else READS
            if unsolved(trials, view.addressed):
                yield from UNSOLVED
            elif not (view.previous or view.second):
                yield symptom(_amplifier_fault(trials, view, seen), view.addressed)
        elif name == "AFoc" and unsolved(READS, view.addressed, view.partner(rows), victim):
            yield from UNSOLVED
        elif view.previous:
            # What only the step from another address brings is a delay, however long.
            if finding not in seen[sequence].get(View(view.addressed), ()):
                delay = {"AFna": "ActD", "AFma": "DeActD", "AFoc": "DeActD"}.get(name, name)
                yield located(symptom(delay, victim), view)
        elif name == "AFoc" and sequence.computes:
            second = view.partner(rows)
            alone = [selected(cell) for cell in (view.addressed, second)]
            clean = all(
                each is not None and victim.row not in {r for _, r in each} for each in alone
            )
            yield located(symptom("PIF" if clean else name, victim), view._replace(second=second))
        elif name == "AFoc" and any(fault != name for fault, _ in selected(victim) or ()):
            yield located(symptom("AFmc", victim), view)
        else:
            yield located(finding, view)


def with_faulty_operand(finding: Finding, view: View, rows: int) -> Finding:
    """A compute fault's victim is the second operand, if that alone ends wrong."""
    computed = finding.fp and not finding.fp.endswith(">") and ComputePrimitive.parse(finding.fp)
    if computed and computed.kept == [True, False]:
        return finding._replace(victim=view.partner(rows), aggressor=view.addressed)
    return finding


def located(finding: Finding, view: View) -> Finding:
    """With the cell that was addressed, if another is the victim, and any second address."""
    row = view.addressed.row
    step = view.previous and f"{view.previous.row}>{row}"
    return finding._replace(
        victim=finding.victim or view.addressed,
        aggressor=None if finding.victim in (None, view.addressed) else view.addressed,
        addresses=step or (view.second and f"{row}:{view.second.row}"),
    )


def _amplifier_fault(trials: Sequence[SensitizingSequence], view: View, seen: Seen) -> str:
    """Stuck if all data give one value, unbalanced if one value alone suffers, and else slow."""
    found = {each: seen.get(each, {}).get(view, ()) for each in trials}
    names = {each: {finding.name for finding in found[each]} & {SLOW, WRONG} for each in trials}
    for value in (0, 1):
        # A right output leaves no primitive that ends in another.
        outputs = (f.fp.rpartition("/")[2][0] for each in trials for f in found[each] if f.fp)
        stuck = all(WRONG in names[each] for each in trials if each.result != value)
        if stuck and {*outputs} <= {str(value), "-"}:
            return f"SASF{value}"
    return "USAF" if len({each.result for each in trials if names[each]}) == 1 else "SSAF"
