"""A list's rows as defects of the circuit, each in its cell and with its weight."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache

from faultsim.bench.defects import Defect, Kind, kind_named
from faultsim.bench.sites import Site, SiteFinder, pin_names
from faultsim.bench.wiring import JOIN, instance_named, link_between, no_node, node_named, pin_named
from faultsim.campaign.limits import MAX_SWEEPS
from faultsim.campaign.site_table import SiteRow
from faultsim.errors import InputError, did_you_mean, quoted
from faultsim.memory.states import Cell
from faultsim.spice.netlist import GROUND

LINKS = ("bridge", "short")  # Layout tools use either word for both.


def total(weights: Iterable[float]) -> float:
    """In decimal, so that 0.1 and 0.2 give 0.3 in any order."""
    return float(sum(Decimal(repr(weight)) for weight in sorted(weights)))


class SiteList:
    """`cells` are those of rows that name a site of a cell, but not the cell."""

    def __init__(
        self, finder: SiteFinder, kinds: Mapping[str, Kind], cells: Sequence[Cell]
    ) -> None:
        self._finder, self._kinds, self._cells = finder, kinds, cells
        self._listed = cache(lambda kind, cell: kind.sites(finder, cell))
        self._equal = cache(
            lambda kind, cell: {finder.identity(site): site for site in self._listed(kind, cell)}
        )

    def defects(
        self, rows: Sequence[SiteRow], default: str | None
    ) -> Iterator[tuple[Defect, float, SiteRow]]:
        """Each with its first row. `default` is the kind of rows that do not tell theirs.

        Only a defect's id and cell hold: the plan looks its site up again at each corner.
        """
        equal: dict[Hashable, list[tuple[Defect, SiteRow]]] = defaultdict(list)
        count, has_pairs = 0, any(row.net2 for row in rows)
        for row in rows:
            try:
                for defect in self._defects_of(row, default, has_pairs):
                    identity = self._finder.identity(defect.site)
                    equal[defect.kind, defect.cell, identity].append((defect, row))
                    if (count := count + 1) > MAX_SWEEPS:
                        raise InputError(
                            f"by this row the list has over {MAX_SWEEPS:,} defects in all cells.",
                            "Use fewer `cells`, or a shorter list.",
                        )
            except InputError as error:
                raise error.at(row.where) from None
        for same in equal.values():
            first = min((defect for defect, _ in same), key=lambda defect: defect.id)
            listed = self._equal(first.kind, first.cell).get(self._finder.identity(first.site))
            weight = total(row.weight for _, row in same)
            yield Defect(first.kind, listed or first.site, first.cell), weight, same[0][1]

    def _defects_of(self, row: SiteRow, default: str | None, has_pairs: bool) -> list[Defect]:
        given, name = self._cell(row), row.site.lower()
        word = "-".join(row.kind.lower().replace("_", " ").split())
        prefix, colon, rest = name.partition(":")
        if (
            prefix in self._kinds
            and word in ("", prefix)
            and (colon or self._kinds[prefix].physics)
        ):
            word, name = prefix, rest
        nets = [net for net in (row.net1, row.net2) if net not in ("", "-")]
        word = word or ("bridge" if len(nets) == 2 or JOIN in name else default or "")
        if not word and nets and not (has_pairs or name or row.instance or row.terminal):
            raise InputError(
                "the list has one column of nets, and nothing says that these are opens.",
                "Give the entry `kind: open`, or call the second column of nets `net2`.",
            )
        kind = kind_named(word or "open", self._kinds)
        if kind.name in LINKS and len(nets) == 2:
            return self._links(nets, given)
        if kind.name == "open" and len(nets) == 2 and not (name or row.instance or row.terminal):
            raise InputError("an open has one net, and this row has two.", "Name its terminal.")
        if kind.name in LINKS and not name:
            raise InputError(f"a {kind.name} needs two nets, or a site.", "Complete this row.")
        return self._named(kind, name or self._name(kind, row, nets, given), given)

    def _cell(self, row: SiteRow) -> Cell | None:
        if not (row.row or row.column):
            return None
        array = self._finder.circuit.manifest.array
        found = [re.fullmatch(r"([0-9]{1,9})(?:[.,]0+)?", text) for text in (row.row, row.column)]
        at = [int(match[1]) for match in found if match]
        if len(at) < 2 or at[0] >= array.rows or at[1] >= array.columns:
            raise InputError(
                f"the {array.shape} array has no cell in row {quoted(row.row)} and "
                f"column {quoted(row.column)}.",
                "Give both, counted from 0, or neither.",
            )
        return Cell(*at)

    def _name(self, kind: Kind, row: SiteRow, nets: Sequence[str], given: Cell | None) -> str:
        """What a row with no site says by its instance, terminal and net."""
        finder, parts = self._finder, [part for part in (row.instance, row.terminal) if part]
        if kind.name != "open":
            return row.instance.lower()
        path = self._inside(given or self._cells[0], row.instance)
        instance = instance_named(finder, row.instance) or instance_named(finder, path)
        if instance and nets:
            inside = self._inside(given or self._cells[0], nets[0])
            nodes = {node_named(finder, nets[0]), node_named(finder, inside)} - {None}
            pins = [pin for pin, node in enumerate(instance.nodes) if node in nodes]
            named = pin_named(instance, row.terminal)
            # An extractor may have swapped a transistor's source and drain.
            if nodes and named is not None and named not in pins:
                raise InputError(
                    f"{quoted(':'.join(parts))} is on {quoted(instance.nodes[named])}, not on "
                    f"{quoted(nets[0])}.",
                    "Correct the row, or give only one of the net and the terminal.",
                )
            if not row.terminal and len(pins) != 1:
                raise InputError(
                    f"{quoted(row.instance)} has {len(pins)} terminals on {quoted(nets[0])}.",
                    "Correct the row, or name the terminal.",
                )
            parts = [row.instance, row.terminal or pin_names(instance)[pins[0]]]
        return ":".join(parts or nets[:1]).lower()

    def _inside(self, cell: Cell, name: str) -> str:
        return f"{self._finder.instance(cell).path}.{name}"

    def _links(self, nets: Sequence[str], given: Cell | None) -> list[Defect]:
        """Nets of the whole netlist, or else of the cell, as a cell's own layout names them."""
        finder = self._finder
        if not given and all(node_named(finder, net) for net in nets):
            site = link_between(finder, self._cells[0], *nets)
            return [self._link(site, site.home or self._cells[0])]
        found = []
        for cell in [given] if given else self._cells:
            ends = (node_named(finder, self._inside(cell, net)) or net for net in nets)
            found.append(self._link(link_between(finder, cell, *ends), cell))
        return found

    def _link(self, site: Site, cell: Cell) -> Defect:
        is_short = bool({GROUND, *self._finder.circuit.supplies.values()} & {*(site.nodes or ())})
        return Defect(self._kinds[LINKS[is_short]], site, cell)

    def _defect(self, kind: Kind, site: Site, cell: Cell) -> Defect:
        return self._link(site, cell) if kind.name in LINKS else Defect(kind, site, cell)

    def _named(self, kind: Kind, name: str, given: Cell | None) -> list[Defect]:
        found = []
        for cell in [given] if given else self._cells:
            site = self._site(kind, name, cell)
            if site and site.home and not given:
                return [self._defect(kind, site, site.home)]
            if site is None and name and kind.elsewhere and kind.name not in LINKS:
                site = self._site(kind, self._inside(cell, name), cell)
            if site:
                found.append(self._defect(kind, site, cell))
        if not found:
            raise self._no_site(kind, name, given or self._cells[0])
        return found

    def _site(self, kind: Kind, name: str, cell: Cell) -> Site | None:
        finder = self._finder
        site = kind.site_named(name, finder, cell, self._listed(kind, cell))
        # A line's driver is a site of each cell on the line, but by its path it is one defect.
        if site and kind.elsewhere and instance_named(finder, name):
            own = kind.elsewhere(finder, cell, name)
            return own if own and finder.identity(own) == finder.identity(site) else site
        return site

    def _no_site(self, kind: Kind, name: str, cell: Cell) -> InputError:
        if not name:
            return InputError("this row names no site.", "Complete it, or delete it.")
        known = [each for site in self._listed(kind, cell) for each in (site.name, *site.aliases)]
        hint = did_you_mean(name, known)
        if not hint and kind.name == "open" and ":" not in name:
            return no_node(self._finder, name)
        paths = sorted(self._finder.circuit.hierarchy.instances, key=lambda p: p[:3] != name[:3])
        return InputError(
            f"no {kind.name} site {quoted(name)} at cell {cell} of circuit "
            f"{self._finder.circuit.name}.{hint or did_you_mean(name, paths[:2000])}",
            "Name a site that `faultsim list sites` shows, or a part of the netlist by its path.",
        )
