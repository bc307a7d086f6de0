"""The dsh-psi command."""

import click

from dsh_psi.frontend import console
from dsh_psi.frontend.backend import version_option
from dsh_psi_client.commands.gateway import gateway
from dsh_psi_client.commands.index import index
from dsh_psi_client.commands.inspect import inspect
from dsh_psi_client.commands.link import link
from dsh_psi_client.commands.plan import PLAN_COMMANDS
from dsh_psi_client.commands.query import query
from dsh_psi_client.commands.show import show


@click.group(
    context_settings=console.GROUP_SETTINGS,
    commands=[*PLAN_COMMANDS, inspect, show, query, link, gateway, index],
)
@version_option
def commands() -> None:
    """Learn whether two parties' private vectors are close, and almost nothing else."""


@commands.command(short_help="See a whole exchange, on made-up data.")
def demo() -> None:
    """Start a server, ask a near and a far question, and show what each side saw."""
    from dsh_psi_client.commands.demo import run_demo

    run_demo()


def main() -> None:
    console.run(commands, "dsh-psi")
