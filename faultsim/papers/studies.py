"""A paper is reproduced in studies, each of which is kept or lost as a whole."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from faultsim.papers.claims import Claim
from faultsim.papers.workspace import Workspace


class Paper(NamedTuple):
    """`studies` goes by title."""

    citation: str
    subject: str
    studies: Mapping[str, Callable[[Workspace], Iterable[Claim]]]


@dataclass
class Study:
    """`source` is its paper's name. It has a `problem` until it is finished.

    `captions` goes by the figures' files. It is `resumed` if an earlier command computed it.
    """

    source: str
    title: str
    claims: tuple[Claim, ...] = ()
    captions: tuple[tuple[str, str], ...] = ()
    problem: str = "It has not been computed yet."
    resumed: bool = False
