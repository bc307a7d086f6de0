"""Ask about hashes from asyncio. One `Client` serves any number of threads."""

import asyncio
import random
import tempfile
from pathlib import Path

from dsh_psi import SealedSet, make_plan, seal_set
from dsh_psi_client import Client
from dsh_psi_server import serve


async def screen(address: str, uploads: dict[str, str | bytes]) -> None:
    # Connecting downloads the set, so it too stays off the event loop.
    with await asyncio.to_thread(Client, address) as client:
        # A query cannot be called back: one whose task is cancelled goes on, and is charged.
        asked = [asyncio.to_thread(client.query, upload) for upload in uploads.values()]
        for name, answer in zip(uploads, await asyncio.gather(*asked), strict=True):
            print(name, answer.match)


made_up = random.Random(0)
known = [made_up.randbytes(32).hex() for _ in range(50)]
uploads = {"a copy, as hex:": known[7][:-2] + "00", "another, as bytes:": made_up.randbytes(32)}
plan = make_plan("hamming", near=31, far=90, dim=256, rows=50, background=known, reveal="rows")
with tempfile.TemporaryDirectory() as folder:
    seal_set(plan, known, Path(folder, "set"))
    with SealedSet(Path(folder, "set")) as source, serve(source) as server:
        asyncio.run(screen(server.address, uploads))
