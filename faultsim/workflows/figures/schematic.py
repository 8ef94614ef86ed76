"""The schematic of a run's cell, with the sites of its defects."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from faultsim.bench.defects import KINDS, Defect
from faultsim.campaign.plan import plan_sweeps
from faultsim.report.figures.schematic.canvas import Canvas
from faultsim.report.figures.schematic.layout import lay_out, lay_out_apart
from faultsim.report.figures.schematic.parts import CellParts, cell_parts
from faultsim.report.figures.schematic.symbols import schematic
from faultsim.report.notation import counted
from faultsim.report.style import PAGE, TALLEST
from faultsim.workflows.figures.maps import MOST_PAGES
from faultsim.workflows.figures.study import Drawn, NotApplicable, Study

MOST_PARTS = 60
MOST_SITES = 400
_WIRING = ("open", "bridge", "short")


def schematics(study: Study) -> Iterator[Drawn]:
    """Of the cell with the most defects. Each page has the whole cell, and some of its bridges."""
    campaign = study.campaign
    swept = {(each.defect.id, each.defect.cell): each.defect for each in plan_sweeps(campaign)}
    chosen = [each for each in swept.values() if not study.defects or each.id in study.defects]
    in_cells = [each for each in chosen if not each.site.block]
    ((cell, _),) = Counter([each.cell for each in in_cells] or campaign.cells).most_common(1)
    defects = [each for each in in_cells if each.cell == cell]
    finder = campaign.sites.near(cell, *(name for each in defects for name in each.site.names))
    unmarked = len({each.id for each in chosen} - {each.id for each in defects})
    if lists_all := study.choices.all_sites or not defects:
        defects = [each for each in defects if each.kind.name not in _WIRING]
        defects += (
            Defect(KINDS[k], s, cell) for k in _WIRING for s in KINDS[k].sites(finder, cell)
        )
    found = cell_parts(finder, cell, defects)
    if len(found.parts) > MOST_PARTS or len(defects) > MOST_SITES:
        raise NotApplicable(
            f"the cell has {len(found.parts):,} elements and {len(defects):,} sites, and the "
            f"limits are {MOST_PARTS} and {MOST_SITES}."
        )
    pages = _pages(found, study.width)
    caption = (
        f"Cell {cell} and its lines, with "
        + ("every open, bridge and short site." if lists_all else "the sites that were swept.")
        + f" Not marked: {counted(unmarked, 'site')} in the periphery or in other cells."
        * bool(unmarked)
        + " It needs a page's width." * (pages[0].width > study.width)
    )
    for number, page in enumerate(pages, 1):
        title = f"page {number} of {len(pages)}" * (len(pages) > 1)
        yield Drawn(str(number) * (number > 1), schematic(page, title), caption)


def _pages(found: CellParts, width: float) -> list[Canvas]:
    width = width if lay_out(found, width) or not lay_out(found, PAGE) else PAGE
    for count in range(1, MOST_PAGES + 1):
        shares = (found.links[at::count] for at in range(count))
        cells = [replace(found, links=links) for links in shares]
        pages = [lay_out(each, width) or lay_out_apart(each, width) for each in cells]
        if all(page.height <= TALLEST - 0.4 for page in pages):
            return pages
    raise NotApplicable(
        f"the cell and its sites do not fit {MOST_PAGES} pages.",
        "Try --width page, or choose some with --defect.",
    )
