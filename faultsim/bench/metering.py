"""The time that a crossbar's cycles take, and the energy that its drivers deliver."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.integrate import trapezoid

from faultsim.bench.fault_types import FaultType
from faultsim.bench.rig import Rig
from faultsim.bench.spice_crossbar import SpiceCrossbar
from faultsim.bench.stimulus import Access
from faultsim.bench.tester import Setup
from faultsim.memory.states import Cell
from faultsim.spice.session import Session
from faultsim.spice.waveforms import Waveforms


class MeteredCrossbar(SpiceCrossbar):
    """Each cycle starts from rest, with only the devices' states kept."""

    def __init__(
        self, rig: Rig, setup: Setup, session: Session, faults: Sequence[tuple[Cell, FaultType]]
    ) -> None:
        super().__init__(rig, setup, session, faults)
        self._session = session
        self.seconds = self.joules = 0.0

    def simulate(self, access: Access) -> Waveforms:
        circuit, stimulus = self.bench.rig.circuit, self.bench.stimulus((access,))
        deck = self.bench.standalone(self.sizes, self.nodes, (access,))
        vectors = tuple(dict.fromkeys((*deck.vectors, *(f"{v}#branch" for v in circuit.sources))))
        waveforms = self._session.simulate(
            replace(deck, vectors=vectors), {}, stimulus.analysis, circuit.manifest.solver.timeout
        )
        for source in circuit.sources:
            times, levels = np.array(stimulus.waveforms[source].split(), float).reshape(-1, 2).T
            # A source's current flows into its positive terminal.
            current = -waveforms.values[vectors.index(f"{source}#branch")]
            power = np.interp(waveforms.time, times, levels) * current
            self.joules += float(trapezoid(power, waveforms.time))
        self.seconds += stimulus.analysis.stop
        self.nodes = waveforms.values[: self.bench.devices, -1].copy()
        return waveforms
