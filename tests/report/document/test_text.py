"""Whatever a name holds, a parser of each format must find that text and no markup."""

from html.parser import HTMLParser

from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from faultsim.report.document.html import fragment
from faultsim.report.document.markdown import to_markdown
from faultsim.report.document.model import Bullets, Code, Column, Heading, Paragraph, Table

PIECES = [*"_%&#<>\"'`*[]()|~$\\=+-!:.1aé \n", "<b>", "&amp;", "http://a", "1. ", "---"]
names = st.lists(st.sampled_from(PIECES), max_size=8).map("".join).filter(str.strip)


class Seen(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)
        self.close()

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts += [data.split()] * bool(data.strip())


def blocks(name):
    table = Table("t", "", [Column(name), Column("b")], [[[name, "end"]]])
    return [Heading(name), Paragraph(name), Bullets([name]), table]


@given(names)
def test_a_name_stays_text_in_html_and_in_markdown(name):
    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    tags = ["h2", "p", "ul", "li", "table", "thead", "tr", "th", "th", "tbody", "tr", "td", "td"]
    for html in (fragment(blocks(name)), markdown.render(to_markdown(blocks(name)))):
        seen, own = Seen(html), name.split()
        assert [tag for tag in seen.tags if tag != "div"] == tags
        assert seen.texts == [own, own, own, own, ["b"], own, ["end"]]


@given(names.filter(lambda name: "\\|" not in name))
def test_code_stays_in_its_markdown_cell(name):
    table = Table("t", "", [Column("a"), Column("b")], [[[Code(name), "end"]]])
    seen = Seen(MarkdownIt("commonmark").enable("table").render(to_markdown([table])))
    assert seen.texts == [["a"], ["b"], name.split(), ["end"]]
