"""The parts of a document. A plain string is always text, and never markup."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Formula:
    """Notation of ours. `latex` is for math mode, and breaks only where it has \\allowbreak."""

    text: str
    latex: str


@dataclass(frozen=True, slots=True)
class Code:
    text: str


@dataclass(frozen=True, slots=True)
class Link:
    """To the picture with this label."""

    text: str
    label: str


Inline = str | Formula | Code | Link
Text = Inline | tuple[Inline, ...]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: Text


@dataclass(frozen=True)
class Caution:
    """What a reader must know before trusting the rest."""

    text: Text


@dataclass(frozen=True)
class Bullets:
    items: Sequence[Text]


@dataclass(frozen=True)
class Column:
    """The columns that wrap share the room that the others leave."""

    heading: Text
    wraps: bool = False
    numeric: bool = False


@dataclass(frozen=True)
class Table:
    """Rows come in groups, which are set apart, and whose first cell may be given only once."""

    label: str
    caption: Text
    columns: Sequence[Column]
    groups: Sequence[Sequence[Sequence[Text]]]
    note: Text = ""


@dataclass(frozen=True)
class Picture:
    """HTML embeds the PNG or SVG file. Markdown links to it by `name`, its path from the text."""

    label: str
    caption: Text
    file: Path
    name: str


Block = Heading | Paragraph | Caution | Bullets | Table | Picture


def inlines(text: Text) -> tuple[Inline, ...]:
    return text if isinstance(text, tuple) else (text,)


def plain(text: Text) -> str:
    return "".join(each if isinstance(each, str) else each.text for each in inlines(text))


def joined(items: Iterable[Text], separator: str = ", ") -> tuple[Inline, ...]:
    def pieces() -> Iterator[Inline]:
        for number, item in enumerate(items):
            if number:
                yield separator
            yield from inlines(item)

    return tuple(pieces())


def one_line(text: str) -> str:
    """With a space for each line break or other control character."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
