"""Goel's March-2TG1M against the simulated 2TG1M array."""

from collections.abc import Iterator
from dataclasses import replace

from faultsim.analysis.coverage import space_coverage
from faultsim.analysis.spaces import find_space
from faultsim.memory.march.elements import Element, Order, read
from faultsim.memory.march.library import find_test
from faultsim.papers.claims import Claim, Workspace, exact, qualitative
from faultsim.papers.trying import is_guaranteed, told, tried

_WHY = (
    "The paper shows that the test detects the faults that it lists. In our circuit these defects "
    "give others, or a read inside the sense margin."
)


def march_claims(workspace: Workspace) -> Iterator[Claim]:
    test = find_test("March-2TG1M")
    yield exact("March-2TG1M: its length", "10n", f"{test.length}n", "The test is misprinted.")
    for what, campaign, corner in (
        ("each bridge that gives a fault, with strong pull-downs", "goel", "strong-pull-down"),
        ("each bridge that gives a fault, with balanced drivers", "goel", "balanced"),
        ("stuck gates", "goel-gates", None),
        ("the least and the most doping that give a fault", "goel-doping", None),
    ):
        (found,) = tried(workspace, workspace.run(campaign), [(test, None)], corner)
        claim = f"March-2TG1M detects {what}"
        yield qualitative(claim, "all", told(found), is_guaranteed(found), _WHY)
    static = find_space("static")
    longer = replace(test, elements=(*test.elements, Element(Order.ANY, (read(1),))))
    printed, with_read = (space_coverage(each, static).detected for each in (test, longer))
    yield exact(
        "March-2TG1M: static fault instances that only a read after its last w1 would detect",
        0,
        with_read - printed,
        f"Its last w1 is never read. It detects {printed} of {len(static.instances)} as printed.",
    )
