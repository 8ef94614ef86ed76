"""Every command line in the manual, run or not, against the real parser."""

import ast
import re
import shlex

import pytest
import typer.main

from faultsim.cli.commands import app

PROGRAM = typer.main.get_command(app)


def command_lines(script):
    """The arguments of each call of faultsim, up to a redirection or the next command."""
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.shlex(line, posix=True, punctuation_chars=True)
        words.whitespace_split = True
        found = None
        for word in (*words, ";"):
            if found is not None and set(word) <= set("();<>|&"):
                yield found
                found = None
            elif found is not None:
                found.append(word)
            elif re.fullmatch(r"(.*/bin/)?faultsim", word):
                found = []


def command_of(arguments):
    command = PROGRAM
    while hasattr(command, "commands") and arguments and not arguments[0].startswith("-"):
        assert arguments[0] in command.commands, f"no command {arguments[0]}"
        command, arguments = command.commands[arguments[0]], arguments[1:]
    return command, arguments


def flaws_in(script, whole=True):
    """A line that is not `whole` may leave out arguments, or have placeholders for them."""
    for line in command_lines(script):
        try:
            command, arguments = command_of(line)
            known = {"--help", *(o for p in command.params for o in (*p.opts, *p.secondary_opts))}
            for option in re.findall(r"(?<![\w-])--[a-z][a-z-]*", " ".join(arguments)):
                assert option in known, f"no option {option}"
            if whole and not {"--help", "--version"} & {*arguments}:
                command.make_context("faultsim", arguments)
        except Exception as error:
            yield f"faultsim {shlex.join(line)}: {error}"


def test_every_command_in_a_block_parses(pages):
    blocks = [block for page in pages.values() for block in page.blocks]
    scripts = [block for block in blocks if block.language == "sh"]
    assert [(each.where, flaw) for each in scripts for flaw in flaws_in(each.text)] == []
    for block in blocks:
        if block.language == "python":
            ast.parse(block.text, block.where)


def test_every_command_in_the_prose_has_its_options(pages):
    spans = [(name, span) for name, page in pages.items() for span in page.spans]
    lines = [(name, span) for name, span in spans if span.startswith("faultsim ")]
    assert lines
    assert [(name, flaw) for name, line in lines for flaw in flaws_in(line, whole=False)] == []


def test_no_command_hides_in_a_block_of_another_language(pages):
    assert [
        block.where
        for page in pages.values()
        for block in page.blocks
        if block.language not in ("sh", "python") and not block.mark.startswith("output")
        if block.language in ("bash", "shell", "console", "py")
        or re.match(r"(\$ )?faultsim ", block.text)
    ] == []


@pytest.mark.parametrize(
    "line",
    [
        "faultsim walk",
        "faultsim march cover MATS+",
        "nohup faultsim run a.yaml -o run --clusters c.yaml > log &",
        "cd a && .venv/bin/faultsim run a.yaml",
        "faultsim verify run \\\n --sample many  # a remark",
    ],
)
def test_a_wrong_command_is_found(line):
    assert len(list(flaws_in(line))) == 1
