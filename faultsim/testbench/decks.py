"""The decks for one defective circuit: one to keep loaded, and ones that stand alone."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from faultsim.arrays.defects import inject
from faultsim.arrays.mismatch import DrawnNetlist
from faultsim.arrays.names import name_at
from faultsim.base.errors import SolverError
from faultsim.base.graphs import reachable
from faultsim.devices.defects import Parameters
from faultsim.devices.states import SETTLED_SHARE
from faultsim.faults.states import Cell
from faultsim.netlist.hierarchy import Hierarchy, rebound
from faultsim.netlist.tree import GROUND, Element, Scope
from faultsim.sim.jobs import Corners, Deck, Floats, current_of
from faultsim.sim.ngspice import pwl_text
from faultsim.testbench.copies import (
    probe_instance,
    probe_lines,
    probe_source,
    variant,
    variant_name,
)
from faultsim.testbench.stimulus import Access, Stimulus, connection
from faultsim.testbench.variants import DeviceUnderTest

# A point that failed is tried again with these, the sparse solver and this much shorter a step.
# The method stays: one that converges more easily but is coarser would give a wrong verdict.
FALLBACK_OPTIONS = {"itl1": 500, "itl4": 100}
FALLBACK_STEPS = 4
# KLU is up to 40 % slower than the sparse solver below this many nodes, and far faster above.
KLU_NODES = 1500
_SOLVER_OPTIONS = ("method", "xmu", "reltol", "vntol", "abstol", "chgtol")

OwnParameters = dict[tuple[str, str], float]  # By a device's instance, and the parameter's name.


class Removable(NamedTuple):
    """A cell's instance, and the rows of the nodes inside it and of its ports."""

    name: str
    inner: list[int]
    ports: list[int]


class _Line(NamedTuple):
    """A wire with its driver: its top-level elements, its nodes, and the cells on it."""

    elements: set[str]
    nodes: set[str]
    cells: set[Cell]


class Decks:
    """Writes the decks of one defective array, for any sizes and Monte Carlo samples.

    All bring back the same vectors: the devices' states, the other nodes, the sensed currents, and
    the probes' currents. A method that takes `values` wants one value, or one row, for each.

    The rows `probed` have a probe, which gives the resistance where the array's curve cannot: for a
    device with parameters of its own, or with several state variables.
    """

    def __init__(self, first: DeviceUnderTest) -> None:
        self._array = array = first.array
        self._defects = first.defects
        self.hosts = sorted({c for each in first.defects for c in (each.cell, *each.site.others)})
        circuit = array.circuit
        self._own, self._is_drawn = list(first.devices), bool(first.draws)
        self._nominal = self._inject([1.0] * len(first.defects))
        self.hierarchy = hierarchy = Hierarchy(self._nominal)
        paths = circuit.device_paths
        states = [f"{path}.{each.node}" for each in array.variables for path in paths]
        derived = _derived_nodes(hierarchy, paths[0], array.model.stores)
        left_out = {GROUND, *states, *(f"{path}.{node}" for path in paths for node in derived)}
        self.states = tuple(states)
        self.nodes = (*states, *sorted(hierarchy.pins.keys() - left_out))
        self.probed = [*range(len(paths))] if len(array.variables) > 1 else self._own
        meters = (*circuit.sense_sources, *map(probe_source, self.probed))
        self.vectors = (*self.nodes, *map(current_of, meters))
        self.row_of = {vector: row for row, vector in enumerate(self.vectors)}
        # With no DC path to a node, ngspice finds its first point by a transient that ignores .ic
        # and can switch a device. So each deck starts such a node at 0 V.
        self._floating = hierarchy.floating(states)
        self.electrodes = [hierarchy.instances[path].nodes for path in paths]
        # Node voltages are the whole state unless there is a coil, a switch or a second clock.
        self.memoryless = not array.model.wiring.is_timed and not any(
            path not in circuit.sources and _has_hidden_state(instance.element)
            for path, instance in hierarchy.instances.items()
        )
        settling = [each for each in array.curve.others if each not in array.variables]
        self._settling = [self.row_of[f"{path}.{v.node}"] for v in settling for path in paths]
        self._resting = np.repeat([each.resting for each in settling], len(paths))
        rows = [[self.row_of.get(node, -1) for node in pair] for pair in self.electrodes]
        self._tops, self._bottoms = np.array(rows).T
        self._grounded = -1 in self._tops or -1 in self._bottoms
        vectors = circuit.manifest.sense.vectors
        self._sense_rows = {c: [self.row_of[each] for each in vectors(c)] for c in circuit.cells}

    def ended(self, values: Floats) -> Floats:
        """Return the nodes' voltages at the end of a cycle, given their waveforms.

        A device's node that has all but settled is put at rest, so that it makes no new state. One
        that has not, as a defect may cause, keeps its voltage like any node of the circuit.
        """
        last = values[: len(self.nodes), -1].copy()
        if rows := self._settling:
            away = abs(values[rows] - self._resting[:, None])
            is_settled = away[:, -1] <= SETTLED_SHARE * away.max(axis=1)
            last[rows] = np.where(is_settled, self._resting, last[rows])
        return last

    def sensed(self, values: Floats, cell: Cell) -> Floats:
        """Return the current or voltage that a read of `cell` compares with its reference."""
        first, *minus = self._sense_rows[cell]
        return np.asarray(values[first] - values[minus[0]] if minus else values[first])

    def device_voltages(self, values: Floats) -> Floats:
        """Return the voltage across each device."""
        if self._grounded:
            values = np.concatenate((values, np.zeros_like(values[:1])))
        return values[self._tops] - values[self._bottoms]

    def log_resistances(self, values: Floats) -> Floats:
        """Return the natural logarithm of each device's resistance at the read bias."""
        array, count = self._array, len(self.electrodes)
        found = array.curve.log_resistance(values[:count])
        for at, variable in enumerate(array.variables[1:], 1):
            variable.check_range(values[at * count : (at + 1) * count])
        if self.probed:
            conductances = values[-len(self.probed) :] / array.circuit.manifest.states.read_bias
            if (conductances <= 0).any():
                raise SolverError("a device's resistance at the read bias is not positive.")
            found[self.probed] = -np.log(conductances)
        return found

    def with_probes(self, values: Floats, log_resistances: Sequence[float]) -> Floats:
        """Return `values` with the currents of probes that have these resistances."""
        if len(log_resistances) != len(self.probed) or not self.probed:
            return values
        currents = self._array.circuit.manifest.states.read_bias / np.exp(log_resistances)
        return np.concatenate((values[: -len(self.probed)], currents))

    @cached_property
    def removable(self) -> dict[Cell, Removable]:
        """The cells that a deck can do without: top-level instances with no defect in them."""
        circuit, found = self._array.circuit, {}
        if len(self._own) > len(self._defects) or self._array.couplings:
            return {}
        inner = defaultdict(list)
        for row, node in enumerate(self.nodes):
            inner[node.partition(".")[0]].append(row)
        for cell in circuit.cells:
            name = name_at(circuit.manifest.cell.instance, cell)
            element = circuit.top.elements.get(name)
            if element and cell not in self.hosts and element is self._nominal.elements[name]:
                ports = [self.row_of[node] for node in element.nodes if node in self.row_of]
                is_shared = all(
                    any(
                        not pin.instance.startswith(f"{name}.") for pin in self.hierarchy.pins[node]
                    )
                    for node in (self.nodes[row] for row in ports)
                )
                if is_shared:
                    found[cell] = Removable(name, inner[name], ports)
        return found

    @cached_property
    def _lines(self) -> list[_Line]:
        """The pieces of the circuit that serve removable cells alone, and that no defect is in."""
        circuit, elements = self._array.circuit, self._nominal.elements
        cells = {each.name: cell for cell, each in self.removable.items()}
        # A node is joined to each top-level element on it, and an element to what its text names.
        joined = defaultdict[tuple[bool, str], set[tuple[bool, str]]](set)
        links = [
            (pin.instance.partition(".")[0], (False, node))
            for node, pins in self.hierarchy.pins.items()
            for pin in (pins if node != GROUND else ())
        ]
        for name, element in elements.items():
            for word in {*re.findall(r"[^\s(),={}'*/+-]+", element.rest)} - {GROUND}:
                links += [(name, (True, word))] * (word in elements)
                links += [(name, (False, word))] * (word in self.hierarchy.pins)
        for name, other in links:
            joined[True, name].add(other)
            joined[other].add((True, name))
        needed = {path.partition(".")[0] for path in circuit.device_paths} - cells.keys()
        needed |= {name for name in elements if elements[name] != circuit.top.elements.get(name)}
        needed |= {*circuit.floating}
        found, left = [], elements.keys() - cells.keys()
        while left:
            piece = [
                *reachable([(True, min(left))], lambda at: () if at[1] in cells else joined[at])
            ]
            names = {name for is_element, name in piece if is_element}
            left -= names
            if needed.isdisjoint(names) and (served := names & cells.keys()):
                nodes = {node for is_element, node in piece if not is_element}
                found.append(_Line(names - served, nodes, {cells[name] for name in served}))
        return found

    def lines_of(self, cells: Set[Cell]) -> tuple[set[str], set[str]]:
        """Return the elements and the vectors of the lines that serve these cells alone."""
        if not cells:  # The whole array need not be traced.
            return set(), set()
        lines = [each for each in self._lines if each.cells <= cells]
        names = {name for each in lines for name in each.elements}
        return names, {*map(current_of, names)}.union(*(each.nodes for each in lines))

    def loaded(self, charged: Sequence[int], without: Set[Cell] = frozenset()) -> Deck:
        """Return the deck for many jobs. They set each device's state, and the rows `charged`.

        It lacks the cells `without`, and the lines that serve those alone.
        """
        circuit, model = self._array.circuit, self._array.model
        gone = [self.removable[cell] for cell in without]
        names, absent = self.lines_of(without)
        names |= {each.name for each in gone}
        absent |= {self.nodes[row] for each in gone for row in each.inner}
        absent |= {current_of(probe_source(row)) for each in gone for row in each.inner}

        def present(nodes: Iterable[str]) -> tuple[str, ...]:
            return tuple(node for node in nodes if node not in absent)

        sources = (*circuit.sources, *map(connection, circuit.floating))
        resting: dict[str, Corners] = dict.fromkeys(sources, ((0, 0), (1, 0)))
        nominal = [model.device.spec.parameters] * len(self._own)
        lines = [*self._subcircuits(nominal)] if model.form == "verilog-a" else []
        # Newton's method starts a node at 0 V, which may lie deep in a wall of the model.
        for at, each in enumerate(self._array.variables):
            if not each.low <= 0 <= each.high or (at and each.initial):
                nodes = present(f"{path}.{each.node}" for path in circuit.device_paths)
                lines += (f".nodeset v({node})={each.initial!r}" for node in nodes)
        kept = {name: each for name, each in self._nominal.elements.items() if name not in names}
        top = replace(self._nominal, elements=kept)
        probed = [row for row in self.probed if self.states[row] not in absent]
        return replace(
            self._deck("loaded", top, resting, lines, probed),
            vectors=present(self.vectors),
            states=present(self.states),
            charged=present(self.nodes[row] for row in charged),
            floating=present(self._floating),
        )

    def varied(
        self, loaded: Deck, dut: DeviceUnderTest, sizes: Sequence[float], access: Access
    ) -> tuple[Deck, OwnParameters]:
        """Return the deck and the job's parameters for devices that have their own in `access`."""
        parameters = dut.parameters(sizes, access)
        if dut.draws:
            loaded = replace(loaded, lines=(*loaded.lines, *dut.draws))
        if self._array.model.form != "verilog-a":
            # A subcircuit's parameters cannot be altered, so each set of them needs a deck.
            lines = self._subcircuits([parameters[row] for row in self._own])
            return replace(loaded, lines=(*loaded.lines, *lines)), {}
        return loaded, {
            (path, name): parameters[row][name]
            for row in self._own
            for path in (self._array.circuit.device_paths[row], probe_instance(row))
            for name in dut.changing
        }

    def _subcircuits(self, sets: Sequence[Parameters]) -> Iterator[str]:
        names = map(variant_name, self._own)
        return _defining(map(self._array.model.subcircuit, names, sets))

    def standalone(
        self,
        dut: DeviceUnderTest,
        sizes: Sequence[float],
        states: Floats,
        stimulus: Stimulus,
        title: str = "one point",
        fallback: bool = False,
    ) -> Deck:
        """Return a deck with everything written out, as a designer would."""
        cycles, ramp = stimulus.cycles, self._array.circuit.manifest.timing.lead / 2
        each = [dut.parameters(sizes, cycle.access) for cycle in cycles]
        lines = _defining(
            variant(row, self._array.model, [sets[row] for sets in each], cycles, ramp)
            for row in self._own
        )
        # KLU cannot apply .ic to every node, as the next part of a long test needs.
        klu = not fallback and not self._floating and len(states) <= len(self.states)
        top, extra = self._inject(sizes), (*lines, *dut.draws)
        return self._deck(title, top, stimulus.waveforms, extra, self.probed, fallback, klu)

    def _coupling_lines(self) -> Iterator[str]:
        """Yield the sources that add each neighbour's state to a device's input."""
        array = self._array
        for own, other, weight in array.couplings:
            node = f"{array.circuit.device_paths[own]}.{array.model.inputs[0]}"
            yield f"gfaultsim_neighbour{own}_{other} 0 {node} {self.states[other]} 0 {weight!r}"

    def _inject(self, sizes: Sequence[float]) -> Scope:
        circuit = self._array.circuit
        top = inject(circuit, self._defects, sizes)
        return self._array.model.define(circuit.device_subcircuit, top)

    def _deck(
        self,
        title: str,
        top: Scope,
        waveforms: Mapping[str, Corners],
        extra: Iterable[str],
        probed: Iterable[int],
        fallback: bool = False,
        klu: bool = True,
    ) -> Deck:
        circuit, model, probes = self._array.circuit, self._array.model, list[str]()
        driven = {
            source: replace(top.elements[source], rest=f"pwl({pwl_text(waveforms[source])})")
            for source in circuit.sources
            if source in top.elements
        }
        for source in circuit.floating:
            driven |= _detachable(driven[source], waveforms[connection(source)])
        top = replace(top, elements=top.elements | driven)
        for index in self._own:
            top = rebound(top, circuit.device_paths[index], variant_name(index))
        nodes, own = [each.node for each in self._array.variables], {*self._own}
        for index in probed:
            leaders = dict(zip(nodes, self.states[index :: len(self.electrodes)], strict=True))
            subcircuit = variant_name(index) if index in own else circuit.device_subcircuit
            probes += probe_lines(index, subcircuit, leaders, circuit.manifest.states.read_bias)
        top = DrawnNetlist(top).top if self._is_drawn else top
        solver = circuit.manifest.solver
        is_large = solver.matrix == "klu" or (
            solver.matrix == "auto" and len(self.hierarchy.pins.keys() - {GROUND}) > KLU_NODES
        )
        options = {name: getattr(solver, name) for name in _SOLVER_OPTIONS}
        deck = Deck(
            title,
            (*top.lines(), *self._coupling_lines(), *probes, *extra),
            self.vectors,
            model.compiled,
            options | FALLBACK_OPTIONS if fallback else options,
            # Among the ammeters of lumps KLU is up to forty times slower, or never finishes.
            large=klu and is_large and not circuit.mesh,
            floating=tuple(self._floating),
        )
        return model.marked(deck, top, circuit.origin.library_files)


def _derived_nodes(hierarchy: Hierarchy, device: str, stores: Sequence[str]) -> list[str]:
    """Return a device's inner nodes that keep no charge, by their paths inside it.

    They follow from its state and its electrodes, so a step neither sets them nor depends on them.
    """
    inner = {
        node.removeprefix(f"{device}."): pins
        for node, pins in hierarchy.pins.items()
        if node.startswith(f"{device}.")
    }
    letters = {hierarchy.instances[at].element.letter for pins in inner.values() for at, _ in pins}
    has_junctions = not stores and not letters.isdisjoint("djmqz")
    return [] if has_junctions else [node for node in inner if node not in stores]


def _detachable(source: Element, waveform: Corners) -> dict[str, Element]:
    """Return the source behind a conductance that `waveform` switches on and off."""
    control, inner = connection(source.name), f"faultsim_drive_{source.name}"
    line, reference = source.nodes
    current = f"i=v({inner},{line})*(1e3*v({control[1:]})+1e-12)"
    parts = (
        replace(source, nodes=(inner, reference)),
        Element(control, (control[1:], GROUND), f"pwl({pwl_text(waveform)})"),
        Element(f"b{control[1:]}", (inner, line), current),
    )
    return {part.name: part for part in parts}


def _defining(subcircuits: Iterable[Scope]) -> Iterator[str]:
    return Scope(subcircuits={scope.name: scope for scope in subcircuits}).lines()


def _has_hidden_state(element: Element) -> bool:
    if element.letter in "vi":
        return element.has_waveform
    return element.letter in "lsw" or bool(re.search(r"\b(time|ddt)\b", element.rest))
