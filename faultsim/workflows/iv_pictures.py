"""The pictures that `iv` saves."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from faultsim.devices.iv.simulation import Cycle
from faultsim.workflows.measuring import Measured


def draw_cycles(
    simulated: Mapping[str, Sequence[Cycle]],
    title: str,
    picture: Path,
    read_voltage: float,
    measured: Measured | None = None,
) -> None:
    """Each group of simulated cycles under its label, over the measured ones."""
    # matplotlib takes longer to load than a sweep takes.
    from faultsim.report.figures.iv import Group, iv_curves
    from faultsim.report.style import COLUMN, save

    groups = [Group("measured", measured.cycles, measured.features)] if measured else []
    for label, cycles in simulated.items():
        groups.append(Group(label, [c.curve for c in cycles], [c.features for c in cycles]))
    picture.parent.mkdir(parents=True, exist_ok=True)
    save(iv_curves(groups, title, COLUMN, read_voltage), picture)
