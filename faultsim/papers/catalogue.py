"""The papers, by the names that `reproduce` takes."""

from faultsim.errors import InputError, did_you_mean, quoted
from faultsim.papers import goel, hamdioui2019, hongal, kannan2015, xun2024
from faultsim.papers.studies import Paper

PAPERS: dict[str, Paper] = {
    "goel": goel.PAPER,
    "hamdioui2019": hamdioui2019.PAPER,
    "hongal": hongal.PAPER,
    "kannan2015": kannan2015.PAPER,
    "xun2024": xun2024.PAPER,
}


def paper_named(text: str) -> str:
    if (name := text.strip().lower()) not in PAPERS:
        raise InputError(
            f"no paper {quoted(text)}.{did_you_mean(name, PAPERS)}",
            f"The papers are: {', '.join(PAPERS)}.",
        )
    return name
