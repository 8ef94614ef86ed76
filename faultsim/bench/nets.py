"""The nodes that wires join outside the cells, and the cells on them."""

from collections.abc import Iterable, Sequence

from faultsim.bench.circuit import Circuit
from faultsim.bench.names import name_at
from faultsim.memory.states import Cell
from faultsim.spice.hierarchy import Instance
from faultsim.spice.netlist import GROUND


class Nets:
    """A wire is a resistor, an inductor or an ammeter. It ends at a rail."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._hierarchy = circuit, circuit.hierarchy
        self._cells = {name_at(circuit.manifest.cell.instance, c): c for c in circuit.cells}
        self._neighbours: dict[str, tuple[list[Cell], list[str]]] = {}
        self._rails = dict.fromkeys((GROUND, *circuit.supplies.values()), True)

    def owner(self, path: str) -> Cell | None:
        """The cell that an element or a node is inside."""
        while (path := path.rpartition(".")[0]) and path not in self._cells:
            continue
        return self._cells.get(path)

    def is_rail(self, node: str) -> bool:
        """Whether it is a supply, be that one that the manifest leaves out."""
        if node not in self._rails:
            driven = self._circuit.sources.keys()
            self._rails[node] = any(
                each.element.letter == "v"
                and GROUND in each.nodes
                and each.path not in driven
                and each.path not in self._circuit.sense_sources
                for each in self.elements_on(node)
            )
        return self._rails[node]

    def elements_on(self, node: str) -> list[Instance]:
        return [self._hierarchy.instances[path] for path, _ in self._hierarchy.pins.get(node, ())]

    def wired(self, nodes: Iterable[str]) -> dict[str, int]:
        """The nodes that wires join to these, with how many wires lie between, nearest first."""
        steps = {node: 0 for node in nodes if not self.is_rail(node)}
        waiting = list(steps)
        for near in waiting:
            for far in self._around(near)[1]:
                if far not in steps:
                    steps[far] = steps[near] + 1
                    waiting.append(far)
        return steps

    def cells_near(self, names: Sequence[str]) -> dict[Cell, int]:
        """The cell that holds one of `names`, or the cells on their line and the wires up to each.

        From a node that is on no cell's line, the search goes on through the elements around it.
        """
        cells = {owner: 0 for name in names if (owner := self.owner(name))}
        waiting, seen = list(names), set[str]()
        while waiting and not cells:
            steps = self.wired(waiting)
            for node, count in steps.items():
                for cell in self._around(node)[0]:
                    cells.setdefault(cell, count)
            seen |= steps.keys()
            around = (each for node in steps if not cells for each in self.elements_on(node))
            beyond = (node for each in around if each.element.letter != "c" for node in each.nodes)
            waiting = [node for node in beyond if node not in seen]
        return cells

    def _around(self, node: str) -> tuple[list[Cell], list[str]]:
        """The cells on a node, and the nodes one wire away."""
        if node not in self._neighbours:
            cells, nodes = self._neighbours[node] = [], []
            for each in self.elements_on(node):
                if owner := self.owner(each.path):
                    cells.append(owner)
                elif each.element.letter in "rlv":
                    nodes += [far for far in each.nodes if far != node and not self.is_rail(far)]
        return self._neighbours[node]
