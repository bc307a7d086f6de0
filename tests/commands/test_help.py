"""The lists of commands."""

import pytest
from click.testing import CliRunner

from dsh_psi_client import cli as client
from dsh_psi_client.commands.index import index
from dsh_psi_server import cli as server


@pytest.mark.parametrize("group", [client.commands, index, server.commands])
def test_no_summary_of_a_command_is_cut_short(group):
    text = CliRunner().invoke(group, ["--help"], terminal_width=78).stdout
    assert "..." not in text.split("Commands:")[1]
