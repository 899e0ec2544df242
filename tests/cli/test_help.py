import pytest

from cbm_gym.cli import app

COMMANDS = [command.callback.__name__ for command in app.registered_commands]


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_command_has_help(cli, command):
    outcome = cli(*command.split(), "--help")
    assert outcome.code == 0
    assert outcome.out.startswith(f"Usage: cbm-gym {command}")
