"""Kannan's March test, eq. 3, against the paper's own faults."""

from collections.abc import Iterator

from faultsim.analysis.coverage import SpaceCoverage, space_coverage
from faultsim.analysis.generation import generate_for_space
from faultsim.analysis.spaces import find_space
from faultsim.memory.march.library import find_test
from faultsim.memory.march.printing import format_test
from faultsim.papers.claims import Claim, exact, qualitative


def march_claims() -> Iterator[Claim]:
    test, space = find_test("Kannan eq. 3"), find_space("kannan")
    yield exact("Eq. 3: its length", "18n", f"{test.length}n", "The test is misprinted.")
    yield exact(
        "Eq. 3: faults of section II that it misses",
        "none",
        _escapes(space_coverage(test, space)),
        "It never applies 1w2, nor the deep faults' sequences as the paper defines them.",
    )
    mended = generate_for_space(space)
    yield qualitative(
        "A test for all the faults of section II",
        "18n",
        f"{mended.test.length}n: {format_test(mended.test)}; it misses {_escapes(mended.coverage)}",
        not mended.coverage.escapes and mended.test.length <= test.length,
        "This is the shortest that our search finds for what eq. 3 detects and what it misses.",
    )


def _escapes(covered: SpaceCoverage) -> str:
    return ", ".join(dict.fromkeys(each.instance.name for each in covered.escapes)) or "none"
