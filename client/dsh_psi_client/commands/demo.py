"""`dsh-psi demo`: a real server process, a near and a far question, and what each side saw."""

import contextlib
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Literal

import numpy as np
from google.protobuf.message import Message

from dsh_psi.errors import NetworkError
from dsh_psi.planner.make import make_plan
from dsh_psi.psi.scalars import POINT_BYTES
from dsh_psi.rows import Array
from dsh_psi.sets.sealed.seal import seal_set
from dsh_psi.v1 import proximity_pb2 as pb
from dsh_psi_client.client import Client
from dsh_psi_client.commands.reports.answer_lines import match_lines
from dsh_psi_client.commands.reports.summary import promise_lines

_ROWS = 100
_DIM = 384


def run_demo() -> None:
    rows = np.random.default_rng().standard_normal((_ROWS, _DIM))
    print("1. Yes or no, and nothing more.\n")
    _scene(rows, "verdict", None)
    print("\n2. The server's owner chooses to show which row matched.\n")
    _scene(rows, "rows", [f"document-{row}" for row in range(_ROWS)])


def _scene(rows: Array, reveal: Literal["verdict", "rows"], labels: list[str] | None) -> None:
    plan = make_plan(
        "cosine", near=0.95, far=0.3, dim=_DIM, rows=_ROWS, epsilon=1e-3, delta=1e-4, reveal=reveal
    )
    print("\n".join(promise_lines(plan)), flush=True)
    metric = plan.request.named_metric
    rng = np.random.default_rng()
    with tempfile.TemporaryDirectory() as folder:
        seal_set(plan, rows, Path(folder, "set"), labels=labels)
        with _server(folder) as (address, log), Client(address, plan, cache=folder) as client:
            print(f"\nA server process holds {_ROWS} sealed vectors, and listens on {address}.")
            for name, cosine in ("near", 0.98), ("far", 0.1):
                print(f"\nThe client asks with a {name} vector, at cosine {cosine} from row 42.")
                _ask(client, metric.rows_around(rows[42:43], math.acos(cosine), 1, rng)[0], log)


def _ask(client: Client, vector: Array, log: IO[str]) -> None:
    heard: list[Message] = []
    client.overhear = heard.append
    answer = client.query(vector)
    sent = b"".join(each.probes for each in heard if isinstance(each, pb.SealedClientMessage))
    returned = b"".join(each.items for each in heard if isinstance(each, pb.SealedServerMessage))
    logged = next((line.strip() for line in log if " QuerySealed " in line), "nothing")
    print(f"  The server saw  {_glimpse(sent, 'blinded')}")
    print(f"  and logged      {logged}")
    print(f"  The client saw  {_glimpse(returned, 'shuffled')}")
    for line in match_lines(client.plan, answer):
        print(f"  and opened      {line}")
    print(f"  Answer: {'yes' if answer.match else 'no'}", flush=True)


def _glimpse(points: bytes, kind: str) -> str:
    starts = ", ".join(points[at * POINT_BYTES :][:4].hex() for at in range(3))
    return f"{len(points) // POINT_BYTES} {kind} points, which look random: {starts}, ..."


@contextlib.contextmanager
def _server(folder: str) -> Iterator[tuple[str, IO[str]]]:
    # The user's settings for a real server must not reach this one.
    environment = {name: text for name, text in os.environ.items() if "DSH_PSI" not in name}
    with subprocess.Popen(
        [sys.executable, "-m", "dsh_psi_server", "serve", "set", "--listen", "127.0.0.1:0"],
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert process.stdout is not None
        assert process.stderr is not None
        try:
            if not (ready := process.stdout.readline()):
                raise NetworkError(f"the server did not start: {process.stderr.read().strip()}")
            yield ready.split()[-1], process.stderr
        finally:
            process.terminate()
            process.communicate()
