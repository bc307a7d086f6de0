"""`dsh-psi query`. It imports what it needs, so that `--help` is quick."""

import os
from pathlib import Path
from typing import Any

import click

from dsh_psi.errors import InputError
from dsh_psi.frontend import console, defaults
from dsh_psi.frontend.console import PATH
from dsh_psi.frontend.sizes import parse_size
from dsh_psi.readers.options import ReadOptions
from dsh_psi.wording import counted


@click.command(
    cls=console.ReadingCommand, short_help="Ask a server whether it has rows near yours."
)
@click.argument("queries", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--server", required=True, metavar="HOST:PORT")
@click.option("--plan", "plan_path", type=PATH, help="Insist on this plan, not on the server's.")
@click.option("--json", "as_json", is_flag=True, help="Print a line of JSON for each row.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@click.option("--ca", type=PATH, help="Use TLS, and trust this CA.")
@click.option("--tls", is_flag=True, help="Use TLS, and trust the public CAs.")
@click.option("--cert", type=PATH, help="The client's certificate.")
@click.option("--key", type=PATH, help="The private key of --cert.")
@click.option("--token-file", type=PATH, help="A file with a bearer token; else $DSH_PSI_TOKEN.")
@click.option("--insecure", is_flag=True, help="Allow plaintext or anonymity beyond loopback.")
@click.option(
    "--timeout",
    default=defaults.TIMEOUT_SECONDS,
    help="Seconds for each call, and for each piece of a download.",
)
@click.option(
    "--max-tokens", default=defaults.MAX_TOKENS, help="The largest plan to take from a server."
)
@click.option(
    "--max-set-bytes",
    default=f"{defaults.MAX_SET_BYTES >> 30}GiB",
    metavar="SIZE",
    callback=parse_size,
    help="The largest set to download, such as 2GB.",
)
@click.option(
    "--cache", metavar="FOLDER", help="Where downloaded sets are kept; else $DSH_PSI_CACHE."
)
@console.reader_options
def query(
    queries: str,
    server: str,
    plan_path: Path | None,
    as_json: bool,
    as_csv: bool,
    token_file: Path | None,
    options: ReadOptions,
    **settings: Any,
) -> None:
    """Ask whether the server has a row near each row of QUERIES, without showing it."""
    from dsh_psi.frontend.backend import check_backend
    from dsh_psi.frontend.inputs import stream_for_plan
    from dsh_psi.frontend.notices import PREPARED_SET_LEAK
    from dsh_psi.plan.file import load_plan
    from dsh_psi.plan.plan import Plan
    from dsh_psi.readers.reading import Vectors, join
    from dsh_psi_client.client import Client
    from dsh_psi_client.commands import answer_lines
    from dsh_psi_client.commands.summary import leak_warning, promise_lines

    def read(plan: Plan) -> Vectors:
        return join(list(stream_for_plan(queries, plan, options)))

    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    plan = load_plan(plan_path) if plan_path else None
    vectors = read(plan) if plan else None
    with console.progress("connecting", None):
        client = Client(server, plan, token=_bearer_token(token_file), **settings)
    with client:
        if vectors is None:
            vectors = read(client.plan)
            console.note("\n".join(["Using the server's plan.", *promise_lines(client.plan)]))
            if warning := leak_warning(client.plan):
                console.note(warning)
        check_backend(len(vectors) * client.plan.tokens)
        if warned := client.prepared:
            console.note(PREPARED_SET_LEAK)
        lines = answer_lines.json_line if as_json else answer_lines.plain_lines
        if as_csv:
            print(answer_lines.csv_header(client.plan))
            lines = answer_lines.csv_lines
        crowded = 0
        with console.progress("querying", len(vectors)) as advance:
            for row, answer in enumerate(client.query_many(vectors.rows)):
                # The server may have restarted with a prepared set since.
                if client.prepared and not warned:
                    console.note(PREPARED_SET_LEAK)
                    warned = True
                name = vectors.ids[row] if vectors.ids else None
                print(lines(client.plan, row, name, answer), flush=True)
                crowded += answer.unopened > 0
                advance(1)
    if crowded:
        console.note(
            f"note: {counted(crowded, 'query')} had more matches than one query can open, and "
            "those may include removed rows. The server's owner sets that limit with "
            "`seal --max-matches`."
        )


def _bearer_token(path: Path | None) -> str | None:
    """Never an argument, which other users of the machine could read."""
    if path is None:
        return os.environ.get("DSH_PSI_TOKEN", "").strip() or None
    try:
        return path.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
