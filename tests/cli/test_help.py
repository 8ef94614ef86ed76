"""What all commands have in common."""

import pytest
import typer

from faultsim.cli.commands import app


def commands(group, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


COMMANDS = dict(commands(typer.main.get_command(app)))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_takes_json_and_explains_each_argument(name):
    parameters = COMMANDS[name].params
    assert ["--json"] in [each.opts for each in parameters]
    assert [each.name for each in parameters if not (each.help or "").endswith(".")] == []
    for long, short in (("--output", "-o"), ("--jobs", "-j")):
        assert all((long in each.opts) == (short in each.opts) for each in parameters)


@pytest.mark.parametrize("group", [(), ("march",), ("crossbar",)])
def test_the_list_of_commands_has_whole_sentences(faultsim, group):
    listed = faultsim(*group, "--help").out.partition("Commands:")[2]
    assert listed
    assert "..." not in listed
