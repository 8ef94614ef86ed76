"""`figures`: a run's figures for a manuscript."""

from faultsim.workflows.figures.drawing import figure_of

__all__ = ["figure_of"]
