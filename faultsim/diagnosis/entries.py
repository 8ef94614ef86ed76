"""The entries of a diagnosis dictionary: defects, or faults, with their signatures."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations, product
from typing import NamedTuple

from faultsim.diagnosis.signature import Footprint, shifts_of, signature_from
from faultsim.diagnosis.signature_simulator import size_at
from faultsim.faults.march import MarchTest, Shape, failures
from faultsim.faults.states import Cell
from faultsim.march.automaton import are_adjacent
from faultsim.march.defects import DefectSweep
from faultsim.march.functional import FunctionalMemory, placed_at
from faultsim.march.instances import FaultInstance, FaultSpace

# A real defect's size is on no grid, and a signature can be narrower than a step. So an edge is
# found to within this share of one.
FINEST = 1 / 8
# Kannan 2015: writing with a read after each pulse brings such a cell to its level.
_RECOVERABLE = ("SW", "FW", "Deep-")
FUNCTIONAL_SHAPE = Shape(3, 3)  # Of the memory that a fault space's signatures come from.
_VICTIM = Cell(1, 1)
_LINES = (0, 1, 2), (0, 1, 2)
_CELLS = [Cell(*each) for each in product(*_LINES)]


@dataclass(frozen=True)
class SignatureEntry:
    """A range of a defect's sizes, or else a fault, with its signature.

    `faults` are the fault dictionary's names at those sizes. `share` is the prior probability.
    `span` is the range in steps of the grid of the defect's `sweep`, which a fault lacks.
    """

    defect: str
    kind: str
    footprint: Footprint
    faults: tuple[str, ...]
    share: float = 1.0
    size_from: float | None = None
    size_to: float | None = None
    unit: str | None = None
    corner: str = "nominal"
    in_periphery: bool = False
    span: tuple[float, float] = (0, 0)
    sweep: DefectSweep | None = field(default=None, compare=False, repr=False)

    @property
    def is_unmoved(self) -> bool:
        """Whether the signature is that of the defect in the simulated cell itself."""
        return (0, 0) in self.footprint.parities or not self.footprint.parities

    @property
    def identity(self) -> tuple[str, Cell]:
        return self.defect, self.footprint.cell

    def overlaps(self, other: "SignatureEntry") -> bool:
        """Tell whether two entries are of one defect, and have sizes in common."""
        is_same = (self.defect, self.corner) == (other.defect, other.corner)
        return is_same and self.span[0] <= other.span[1] and other.span[0] <= self.span[1]

    def part(self, first: float, last: float) -> "SignatureEntry":
        """Return the entry with another span, and the same share for each size."""
        assert self.sweep
        share = self.share * (last - first + FINEST) / (self.span[1] - self.span[0] + FINEST)
        low, high = size_at(self.sweep, first), size_at(self.sweep, last)
        return replace(self, share=share, size_from=low, size_to=high, span=(first, last))


def is_recoverable(faults: Sequence[str], levels: int) -> bool | None:
    """Tell whether rewriting mends all the faults. None for binary cells, or with no faults."""
    if levels == 2 or not faults:
        return None
    return all(name.removeprefix("d").startswith(_RECOVERABLE) for name in faults)


def groups_of(entries: Iterable[SignatureEntry]) -> list[list[SignatureEntry]]:
    """Group the failing entries by signature, the group with most defects first."""
    found: dict[object, list[SignatureEntry]] = defaultdict(list)
    for entry in entries:
        if entry.is_unmoved and entry.footprint.reads:
            found[tuple(read._replace(starts=()) for read in entry.footprint.reads)].append(entry)
    return sorted(found.values(), key=lambda group: -defects_in(group))


def defects_in(group: Iterable[SignatureEntry]) -> int:
    """Count the distinct defects among some entries."""
    return len({entry.identity for entry in group})


class Resolution(NamedTuple):
    """How well a test tells detected defects apart.

    `defects_per_group` is the mean number of defects with a detected defect's signature. `unique`
    is the probability that a detected defect has its signature to itself.
    """

    defects_per_group: float
    unique: float


def resolution_of(groups: Sequence[Sequence[SignatureEntry]]) -> Resolution | None:
    shares = [(sum(entry.share for entry in group), defects_in(group)) for group in groups]
    if not (total := sum(share for share, _ in shares)):
        return None
    return Resolution(
        sum(share * count for share, count in shares) / total,
        sum(share for share, count in shares if count == 1) / total,
    )


def entries_of_space(test: MarchTest, space: FaultSpace, down: bool) -> list[SignatureEntry]:
    """Return an entry for each fault of a space, with its aggressor in each neighbouring cell."""
    found = []
    for (shifted, parities), instance in product(
        shifts_of(test, space.levels).items(), space.instances
    ):
        for place in _places(instance):
            logs = [failures(shifted, each, down) for each in _cases(instance, place, space)]
            footprint = Footprint(signature_from(logs), _VICTIM, *_LINES, parities, extends=False)
            name = instance.title or str(instance)
            found.append(SignatureEntry(name, instance.family, footprint, (instance.name,)))
    return list(dict.fromkeys(found))


def _places(instance: FaultInstance) -> Iterator[tuple[Cell, ...]]:
    """Yield the victim with each choice of the fault's other cells that has their address order."""
    rising = instance.layout.rising
    around = [cell for cell in _CELLS if cell != _VICTIM]
    for others in permutations(around, len(rising) - 1):
        place = (_VICTIM, *others)
        in_order = [place[role] for role in rising] == sorted(place)
        if in_order and (not instance.adjacent or are_adjacent(*place)):
            yield place


def _cases(
    instance: FaultInstance, place: Sequence[Cell], space: FaultSpace
) -> Iterator[FunctionalMemory]:
    values = range(space.levels)
    chances = (0, 1) if instance.is_intermittent else (1,)
    for others, own, chance in product((0, values[-1]), values, chances):
        faults = placed_at(instance, place, chance)
        initial = {cell: own if cell == _VICTIM else others for cell in _CELLS}
        yield FunctionalMemory(
            FUNCTIONAL_SHAPE, faults, space.levels, initial, 0, space.resolves_bands
        )
