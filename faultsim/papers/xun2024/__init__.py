"""Xun et al., DATE 2024: the features of five defects, and their diagnosis."""

from faultsim.papers.studies import Paper
from faultsim.papers.xun2024 import diagnosis, features, repeating

PAPER = Paper(
    "Xun et al., DATE 2024",
    "Device-aware diagnosis for yield learning in RRAMs.",
    {
        "Features": features.claims,
        "Repetitions": repeating.claims,
        "Diagnosis algorithms": diagnosis.claims,
    },
)
