"""A document as LaTeX that compiles alone, and that a manuscript can also \\input."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from faultsim.report.document.latex_table import table_lines
from faultsim.report.document.latex_text import to_line
from faultsim.report.document.model import Block, Bullets, Caution, Heading, Paragraph, Table

# LaTeX turns \@nodocument into \relax at \begin{document}. The page has IEEE's columns.
_OPENING = r"""% Compile this file alone, or \input it in a manuscript that has
% \usepackage{booktabs,longtable,amsmath,amssymb}.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \let\faultsimend\relax
\else
  \documentclass[twocolumn]{article}
  \usepackage{booktabs,longtable,amsmath,amssymb}
  \setlength{\textwidth}{516pt}\setlength{\columnsep}{12pt}\setlength{\oddsidemargin}{-23pt}
  \setlength{\textheight}{660pt}\setlength{\topmargin}{-50pt}\setlength{\belowcaptionskip}{4pt}
  \def\faultsimend{\end{document}}
  \begin{document}
\fi"""


def to_latex(blocks: Iterable[Block], name: str) -> str:
    """Headings and pictures are left to the manuscript. `name` keeps the tables' labels apart."""
    prefix = "".join(f"{word}-" for word in re.findall("[A-Za-z0-9]+", name[:40]))
    parts = ("\n".join(_lines(block, prefix)) for block in blocks)
    return "\n\n".join([_OPENING, *filter(None, parts), "\\faultsimend\n"])


def _lines(block: Block, prefix: str) -> Iterator[str]:
    match block:
        case Heading():
            yield f"% {to_line(block.text, float('inf'))}"
        case Paragraph():
            yield _paragraph(to_line(block.text))
        case Caution():
            yield _paragraph(rf"\noindent\textbf{{Warning:}} {to_line(block.text)}")
        case Bullets():
            yield _paragraph(" ".join(map(to_line, block.items)))
        case Table():
            yield from table_lines(replace(block, label=prefix + block.label))


def _paragraph(latex: str) -> str:
    # Names and numbers do not hyphenate, so lines must be free to stretch.
    return rf"{{\tolerance=9999\emergencystretch=\linewidth\relax {latex}\par}}"
