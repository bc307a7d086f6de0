"""The dsh-psi command."""

import click

from dsh_psi_client.index_commands import index
from dsh_psi_client.plan_commands import audit, plan
from dsh_psi_client.query_command import query
from dsh_psi_server import console


@click.group(context_settings=console.GROUP_SETTINGS, commands=[plan, audit, query, index])
@click.version_option(package_name="dsh-psi")
def commands() -> None:
    """Learn whether two parties' private vectors are close, and almost nothing else."""


@commands.command()
def demo() -> None:
    """Start a server, ask a near and a far question, and show what each side saw."""
    from dsh_psi_client.demo import run_demo

    run_demo()


def main() -> None:
    console.run(commands, "dsh-psi")
