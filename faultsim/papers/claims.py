"""A paper's claim beside what we compute."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

OTHER_VALUES = "The paper gives no parameters of its device or its circuit; ours are our own."


class Verdict(StrEnum):
    """No paper gives its device's parameters, so only a count or a formula can match outright."""

    MATCHES = "matches"
    QUALITATIVE = "matches qualitatively"
    DIFFERS = "differs"


@dataclass(frozen=True)
class Claim:
    """`paper` is the paper's value and `measured` is ours. `why` explains a difference.

    `figure` names a picture in the folder of the report.
    """

    claim: str
    paper: str
    measured: str
    verdict: Verdict
    why: str = ""
    figure: str = ""


def exact(claim: str, paper: object, measured: object, why: str) -> Claim:
    """A claim that matches only if the values are equal."""
    if paper == measured:
        return Claim(claim, str(paper), str(measured), Verdict.MATCHES)
    return Claim(claim, str(paper), str(measured), Verdict.DIFFERS, why)


def qualitative(claim: str, paper: str, measured: str, agrees: bool, why: str) -> Claim:
    if agrees:
        return Claim(claim, paper, measured, Verdict.QUALITATIVE)
    return Claim(claim, paper, measured, Verdict.DIFFERS, why)


def unpublished(claim: Claim) -> Claim:
    """For a value that is in no paper, but was worked out from one without faultsim."""
    return replace(claim, paper=f"{claim.paper} (not published)")


def listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)) or "none"
