"""Any text as LaTeX that plain pdflatex sets with no package, and how wide it will be."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from faultsim.report.document.model import Code, Formula, Text, inlines

BREAK = r"\allowbreak "
SPACE = 0.34  # Widths are in ems, and err on the wide side for Times and Computer Modern.

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SYMBOLS = {
    **{each: rf"\{each}" for each in "#$%&_{}"},
    **{each: f"${each}$" for each in "<>|"},
    **{"\\": r"$\backslash$", "~": r"\~{}", "^": r"\^{}"},
    **{'"': r"\texttt{\char34}", "`": r"\texttt{\char18}"},
    **{"\u2013": "--{}", "\u2014": "---{}", "\u2212": "$-$", "\u2026": r"\dots{}"},
    **{"\u2018": "{`}", "\u2019": "{'}", "\u201c": "{``}", "\u201d": "{''}"},
    **{"\u00d7": r"$\times$", "±": r"$\pm$", "°": r"$^\circ$", "≤": r"$\le$", "≥": r"$\ge$"},
    **{"↑": r"$\uparrow$", "↓": r"$\downarrow$", "→": r"$\to$", "†": r"$\dagger$"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "\u0131": r"\i{}"},
    **{
        unicodedata.lookup(
            f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name}".replace("mbd", "md")
        ): rf"$\{name}$"
        for name in _GREEK.split()
    },
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc", strict=True)
)  # fmt: skip
_WIDTHS = {
    **dict.fromkeys("ijl.,:;'![]|", 0.31),
    **dict.fromkeys("ftrsI()-", 0.41),
    **dict.fromkeys("0123456789acegoz/?*", 0.52),
    **dict.fromkeys("bdhknpquvxy_$", 0.57),
    **dict.fromkeys("MW", 1.05),
}
_WIDE = 0.85
_TIES = {"\xa0": ("~", SPACE), "\u202f": (r"\,", 0.2)}
_GAP = re.compile(r"[\x00-\x20\x7f]")
_COMMAND = re.compile(r"\\(?:text|mathrm|mathit)\b|[{}_^\s]|\\([A-Za-z]+|.)")


class Word(NamedTuple):
    """What a line holds whole if it can. Its `pieces`, each with its width, it must hold whole."""

    pieces: tuple[tuple[str, float], ...]
    width: float

    def within(self, room: float) -> str:
        glue = r"\penalty999{}" if self.width > room else ""
        return glue.join(latex for latex, _ in self.pieces)

    @property
    def least(self) -> float:
        return max(width for _, width in self.pieces)


def words(text: Text) -> list[Word]:
    found: list[list[Word]] = [[]]
    for inline in inlines(text):
        if isinstance(inline, Formula):
            found[-1].append(_formula(inline.latex))
            continue
        written = inline if isinstance(inline, str) else inline.text
        for number, word in enumerate(_GAP.split(written)):
            if number:
                found.append([])
            if word:
                found[-1].append(_word(word, isinstance(inline, Code)))
    return [
        parts[0]
        if len(parts) == 1
        else Word(tuple(p for each in parts for p in each.pieces), sum(p.width for p in parts))
        for parts in found
        if parts
    ]


def to_line(text: Text, room: float = 20) -> str:
    """A word that is wider than `room` may break anywhere."""
    return " ".join(word.within(room) for word in words(text))


@lru_cache(1 << 14)
def _word(text: str, code: bool) -> Word:
    pieces = tuple(
        (rf"\texttt{{{latex}}}", max(width, 0.54)) if code else (latex, width)
        for latex, width in _characters(text)
    )
    return Word(pieces, sum(width for _, width in pieces))


def _characters(text: str) -> Iterator[tuple[str, float]]:
    composed = unicodedata.normalize("NFC", text)
    for character, following in zip(composed, composed[1:] + " ", strict=True):
        base, *marks = list(unicodedata.normalize("NFKD", character))
        width = _WIDTHS.get(base, _WIDE)
        if character in _TIES:
            yield _TIES[character]
        elif symbol := _SYMBOLS.get(character) or (not marks and _SYMBOLS.get(base)):
            yield symbol, 1.05 if character in "\u2014\u2026→æÆœŒ" else width
        elif character.isascii():
            # Two hyphens, commas or apostrophes would be set as one sign.
            ligature = character == following and character in "-,'"
            yield character + "{}" * ligature, width
        elif base.isascii() and base.isalpha() and marks and {*marks} <= _ACCENTS.keys():
            latex = r"\i" if base == "i" else base
            for mark in marks:
                latex = rf"\{_ACCENTS[mark]}{{{latex}}}"
            yield latex, width + 0.1
        else:
            yield f"{{[U+{ord(character):04X}]}}", 6.0


@lru_cache(1 << 14)
def _formula(latex: str) -> Word:
    def width(piece: str) -> float:
        signs = _COMMAND.sub(lambda m: "" if not m[1] else "(" if "angle" in m[1] else "+", piece)
        return 1.08 * sum(_WIDTHS.get(sign, _WIDE) for sign in signs)

    pieces = tuple((f"${piece}$", width(piece)) for piece in latex.split(BREAK))
    return Word(pieces, sum(each for _, each in pieces))
