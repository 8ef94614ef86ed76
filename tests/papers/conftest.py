import re
from pathlib import Path

import pytest

from faultsim.papers.catalogue import PAPERS
from faultsim.papers.report import sections
from faultsim.papers.reproducing import reproduce
from faultsim.report.document.markdown import to_markdown
from faultsim.workflows.progress import Progress

DOCS = Path(__file__).parents[2] / "docs/papers.md"


class Quiet(Progress):
    def notice(self, text):
        pass


def tables(markdown):
    """By paper and study, each row's claim, paper's value and verdict.

    Our values are left to the benchmark, since their last digits depend on the machine.
    """
    found, paper, rows = {}, None, []
    for line in markdown.splitlines():
        if line.startswith("## "):
            paper, rows = line, []
        elif line.startswith("### "):
            rows = found[paper, line] = []
        elif line.startswith("| "):
            claim, value, *rest = line[2:-2].split(" | ")
            rows.append((claim, value, *(re.sub(r" \\\[\d+\\\]", "", each) for each in rest[1:2])))
    return found


@pytest.fixture(scope="session")
def documented():
    return tables(DOCS.read_text("utf-8"))


@pytest.fixture(scope="session")
def as_documented(documented):
    """as_documented(studies) asserts that docs/papers.md has these studies' tables."""

    def as_documented(studies):
        ours = tables(to_markdown(sections(studies, None)))
        assert ours and ours == {key: documented.get(key) for key in ours}

    return as_documented


@pytest.fixture
def only(monkeypatch):
    """only(paper, *titles) leaves the paper with these studies."""

    def only(paper, *titles):
        studies = {title: PAPERS[paper].studies[title] for title in titles}
        monkeypatch.setitem(PAPERS, paper, PAPERS[paper]._replace(studies=studies))

    return only


@pytest.fixture
def reproduced(tmp_path, as_documented):
    """reproduced(paper) gives its claims by their text, after the checks that all must pass."""

    def reproduced(paper, jobs=1, documented=True):
        found = reproduce(paper, tmp_path, jobs, Quiet())
        assert [study.problem for study in found.studies if study.problem] == []
        claims = [claim for study in found.studies for claim in study.claims]
        assert all(bool(claim.why) == (claim.verdict == "differs") for claim in claims)
        figures = {name for study in found.studies for name, _ in study.captions}
        assert {claim.figure for claim in claims} - {""} == figures
        assert found.report.read_text("utf-8").count("data:image/png;base64,iVBOR") == len(figures)
        if documented:
            as_documented(found.studies)
        return {claim.claim: claim for claim in claims}

    return reproduced
