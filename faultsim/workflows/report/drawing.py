"""A worker's task for the HTML report: one defect's waveforms, at some of its points."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

from faultsim.bench.bench import Bench
from faultsim.bench.classifier import Finding, describe
from faultsim.bench.points import Prober
from faultsim.bench.rig import Rig, Start, Stored
from faultsim.errors import SolverError
from faultsim.report.page.page import Drawn
from faultsim.report.page.waveforms import waveform_svg
from faultsim.spice.session import Session
from faultsim.spice.waveforms import Waveforms
from faultsim.workflows.explaining import traces_of
from faultsim.workflows.points import ChosenPoint


@dataclass(frozen=True)
class Drawing:
    """Each point comes with a key for its picture, and the finding that the run has there."""

    points: tuple[tuple[tuple[int, int], ChosenPoint, Finding], ...]
    written: tuple[Stored, ...]

    def __str__(self) -> str:
        return str(self.points[0][1])

    def run(self, rigs: Mapping[str, Rig], session: Session) -> dict[tuple[int, int], Drawn]:
        rig = rigs[self.points[0][1].corner]

        def setting(item: tuple[object, ChosenPoint, object]) -> str:
            """Points with one setting share their circuit. A lumped one depends on the point."""
            key, point, _ = item
            return str(
                key if rig.circuit.mesh else (point.view, point.sample and point.sample.number)
            )

        drawn: dict[tuple[int, int], Drawn] = {}
        for _, group in groupby(sorted(self.points, key=setting), setting):
            keys, points, findings = zip(*group, strict=True)
            try:
                good, bad, start = points[0].benches(rig, session, self.written)
                # One circuit after the other, since ngspice holds one at a time.
                expected = [_simulated(good, (), start, bad, point) for point in points]
                seen = [_simulated(bad, point.sizes, start, bad, point) for point in points]
            except SolverError as error:
                drawn |= dict.fromkeys(keys, Drawn("", "", f"The solver failed: {error.cause}"))
                continue
            for key, each in zip(
                keys, zip(points, findings, seen, expected, strict=True), strict=True
            ):
                drawn[key] = _drawn(good, bad, start, *each)
        return drawn


def _simulated(
    bench: Bench, sizes: tuple[float, ...], start: Start, bad: Bench, point: ChosenPoint
) -> Waveforms:
    states = Prober(bad, start).initial_states(point.sequence)
    return bench.whole(sizes, states, point.accesses(bad))


def _drawn(
    good: Bench,
    bad: Bench,
    start: Start,
    point: ChosenPoint,
    finding: Finding,
    seen: Waveforms,
    expected: Waveforms,
) -> Drawn:
    accesses = point.accesses(bad)
    cycles = bad.stimulus(accesses).cycles
    verdict = Prober(bad, start).verdict(point.sequence, bad.observe(seen, cycles[-1]))
    operands = accesses[-1].also[: len(point.sequence.second)]
    victims = [finding.victim] if finding.victim and finding.fp else []
    cells = list(dict.fromkeys([point.addressed, *operands, *victims]))
    columns = {
        "defective": traces_of(bad, seen, cells),
        "defect-free": traces_of(good, expected, cells),
    }
    svg = waveform_svg(columns, cycles, bad.rig.circuit.manifest.states, bad.rig.scale.thresholds)
    ordered = sorted(verdict, key=lambda each: each != finding)
    more = f" and {len(verdict) - 3} more" * (len(verdict) > 3)
    return Drawn(
        svg,
        f"{point}. This transient gives {describe(tuple(ordered[:3]))}{more}.",
        f"The run has {finding} here, and this transient does not. Check the run with "
        "`faultsim verify`." * (finding not in verdict),
    )
