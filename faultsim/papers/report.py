"""The report of `reproduce`: one page with its figures, the same in Markdown, and CSV."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, fields
from pathlib import Path

from faultsim.files import replacing
from faultsim.papers.catalogue import PAPERS
from faultsim.papers.claims import Claim, Verdict
from faultsim.papers.studies import Study
from faultsim.report.document.html import fragment, page
from faultsim.report.document.markdown import to_markdown
from faultsim.report.document.model import (
    Block,
    Bullets,
    Caution,
    Code,
    Column,
    Heading,
    Link,
    Paragraph,
    Picture,
    Table,
    Text,
)
from faultsim.sheets import write_sheet

HTML, MARKDOWN, SHEET = SHARED_NAMES = "report.html", "report.md", "claims.csv"
NOT_COMPUTED = "not computed"

_TITLE = "The papers' claims, computed again"
_COLUMNS = [field.name for field in fields(Claim)]
_PRIMITIVE = re.compile(r"(<[^\s<>]+>(?:_[A-Z]+)?)")
# The figures are drawn for print, at three times a screen's resolution.
_STYLE = "img { zoom: 0.45; } table:has(th:nth-child(5)) { width: 100%; } td { max-width: 26rem; }"
_READING = (
    "A claim matches if the values are equal, and matches qualitatively if the same fault or trend "
    "appears, at whatever size. Where it differs, a note gives our reading of why.",
    "No paper gives its device's parameters, and nothing is tuned to a paper's result. But our "
    "device-aware defects are written from these papers' mechanisms, so agreement on them is no "
    "independent confirmation.",
    'A value that is "not published" is in no paper, and was worked out without faultsim.',
)


def write_report(
    studies: Sequence[Study], tools: Mapping[str, str], folder: Path, only: str | None
) -> Path:
    """The report of `only` one paper has its name, so that it spares that of all."""
    prefix = f"{only}-" if only else ""
    blocks = [*_opening(studies, tools), *sections(studies, folder)]
    texts = {HTML: page(_TITLE, fragment(blocks), _STYLE), MARKDOWN: to_markdown(blocks)}
    for name, text in texts.items():
        with replacing(folder / f"{prefix}{name}") as scratch:
            scratch.write_text(text, encoding="utf-8")
    for source, own in by_paper(studies).items():
        # Scripts read these as they are, so they get no byte order mark and no apostrophes.
        path = folder / f"{source}-{SHEET}"
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            rows = (row for study in own for row in _rows(study))
            csv.writer(file, lineterminator="\n").writerows([_COLUMNS, *rows])
    if not only:
        lines = ((study.source, study.title, *row) for study in studies for row in _rows(study))
        write_sheet(folder / SHEET, ["source", "study", *_COLUMNS], lines)
    return folder / f"{prefix}{HTML}"


def by_paper(studies: Sequence[Study]) -> dict[str, list[Study]]:
    return {one.source: [each for each in studies if each.source == one.source] for one in studies}


def notes_of(claims: Sequence[Claim]) -> tuple[list[str], list[str]]:
    """Each claim's verdict with the number of its note, and the notes."""
    reasons = list(dict.fromkeys(claim.why for claim in claims if claim.why))
    marks = {why: f"[{number}]" for number, why in enumerate(reasons, 1)}
    verdicts = [f"{claim.verdict} {marks.get(claim.why, '')}".strip() for claim in claims]
    return verdicts, [f"{mark} {why}" for why, mark in marks.items()]


def sections(studies: Sequence[Study], folder: Path | None) -> Iterator[Block]:
    """Each study's table and notes, and its figures if their `folder` is given."""
    files = [name for study in studies for name, _ in study.captions] if folder else []
    links = {name: Link(f"Figure {at}", Path(name).stem) for at, name in enumerate(files, 1)}
    for source, own in by_paper(studies).items():
        yield Heading(PAPERS[source].citation)
        yield Paragraph((f"{PAPERS[source].subject} ", Code(f"faultsim reproduce {source}")))
        for number, study in enumerate(own, 1):
            yield Heading(study.title, 3)
            if study.problem:
                yield Caution(study.problem)
                continue
            yield from _table(f"{source}-{number}", study.claims, links if folder else None)
            for name, caption in study.captions if folder else ():
                text, label = links[name].text, links[name].label
                yield Picture(label, f"{text}. {caption}", (folder or Path()) / name, name)


def _opening(studies: Sequence[Study], tools: Mapping[str, str]) -> Iterator[Block]:
    yield Heading(_TITLE, 1)
    if unfinished := [study for study in studies if study.problem]:
        yield Caution(
            f"This report is not complete: {len(unfinished)} of its {len(studies)} studies have "
            "no result, and their claims are left out. The same command tries those again."
        )
        titles: dict[tuple[str, str], list[str]] = {}
        for study in unfinished:
            titles.setdefault((study.source, study.problem), []).append(study.title)
        yield Bullets(
            [f"{source} ({'; '.join(of)}): {why}" for (source, why), of in titles.items()]
        )
    rows = []
    for source, own in by_paper(studies).items():
        counts = Counter(claim.verdict for study in own for claim in study.claims)
        done = f"{sum(not study.problem for study in own)} of {len(own)}"
        numbers = counts.total(), *(counts[verdict] for verdict in Verdict)
        rows.append([PAPERS[source].citation, done, *map(str, numbers)])
    numeric = (Column(str(each), numeric=True) for each in ("studies", "claims", *Verdict))
    yield Table("summary", "", [Column("paper"), *numeric], [rows])
    yield Bullets(_READING)
    origin = f"Computed with {', '.join(f'{name} {tools[name]}' for name in tools)}."
    if resumed := sum(study.resumed for study in studies):
        origin += (
            f" {resumed} of the studies were resumed from an earlier command in this folder, with "
            "the same code, inputs and tools."
        )
    yield Paragraph(origin)


def _table(
    label: str, claims: Sequence[Claim], links: Mapping[str, Link] | None
) -> Iterator[Block]:
    verdicts, notes = notes_of(claims)
    columns = [
        *(Column(each, wraps=True) for each in ("claim", "paper", "ours")),
        Column("verdict"),
    ]
    rows: list[list[Text]] = [
        [*map(_marked, (claim.claim, claim.paper, claim.measured)), verdict]
        for claim, verdict in zip(claims, verdicts, strict=True)
    ]
    if links is not None:
        columns.append(Column("figure"))
        for row, claim in zip(rows, claims, strict=True):
            row.append(links[claim.figure] if claim.figure else "")
    yield Table(label, "", columns, [[row] for row in rows])
    if notes:
        yield Bullets([*map(_marked, notes)])


def _marked(text: str) -> Text:
    """With its fault primitives set as code."""
    return tuple(Code(part) if at % 2 else part for at, part in enumerate(_PRIMITIVE.split(text)))


def _rows(study: Study) -> list[tuple[str, ...]]:
    if study.problem:
        return [(study.title, "", "", NOT_COMPUTED, study.problem, "")]
    return [astuple(claim) for claim in study.claims]
