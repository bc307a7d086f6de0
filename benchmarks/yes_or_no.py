"""`--reveal any` between two processes: sealing, the download and a query, with its answers.

    python benchmarks/yes_or_no.py [--rows N | --data FOLDER] [--keep FOLDER]

The rows are N random 256-bit codes at 31/90 bits, or the embeddings in FOLDER's server.npy at
cosine 0.9/0.7. The plan keeps ε = δ = 0.01 with the rows as the background. A set that an earlier
run kept is only queried.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from dsh_psi import load_plan
from dsh_psi.curve import backends
from dsh_psi.rows import Array
from dsh_psi_client import Client
from harness import (
    CLIENT,
    SERVER,
    Checks,
    clocks,
    hardware,
    measured,
    random_codes,
    report,
    serving,
    x25519_meter,
)

ASKED = 10
MOST_SECONDS = {"ifma": 0.6, "avx2": 1.4}


def seal(rows: Array, bounds: str, folder: Path) -> None:
    np.save(folder / "rows.npy", rows)
    words = f"plan {bounds} --delta 0.01 --reveal any --rows {len(rows)} --background rows.npy"
    measured([CLIENT, *words.split(), "-o", "plan.json"], folder)
    with x25519_meter() as meter:
        cost = measured([SERVER, *["seal", "rows.npy", "--plan", "plan.json", "-o", "set"]], folder)
    calls = cost.cpu / load_plan(folder / "plan.json").sealed_layout.tokens / meter[0]
    print(
        f"Sealing: {cost.wall:,.0f} s, {cost.cpu:,.0f} s of CPU ({calls:.2f} calls a token), "
        f"{cost.peak_bytes / 1e6:,.0f} MB.",
        flush=True,
    )


def query(some_rows: Array, folder: Path) -> Checks:
    plan, rng = load_plan(folder / "plan.json"), np.random.default_rng(0)
    request = plan.request
    metric = request.named_metric
    near = [metric.rows_around(row[None], request.near_gap, 1, rng)[0] for row in some_rows]
    unrelated = [metric.random_row(request.dim, rng)[0] for _ in near]
    times, sizes, answers = [], [], []
    with (
        serving(["set"], folder) as (address, server),
        Client(address, plan, cache=folder / "cache") as client,
        x25519_meter() as meter,
    ):
        client.overhear = lambda message: sizes.append(message.ByteSize())
        start = clocks(server)
        for vector in near + unrelated:
            started = time.perf_counter()
            answers.append(client.query(vector).match)
            times.append(time.perf_counter() - started)
        cpu = (clocks(server) - start)[1] / len(times)
    seconds, download = statistics.median(times), plan.sealed_layout.total_bytes
    print(
        f"{request.rows:,} rows: {plan.tables} tables, {plan.probes:,} probes, {plan.decoys:,} "
        f"decoys, a download of {download / 1e6:,.0f} MB.\n"
        f"A query: {seconds:.2f} s, {sum(sizes) / len(times) / 1e3:,.0f} kB, {cpu:.2f} s of CPU on "
        f"both sides ({cpu / meter[0]:,.0f} calls of {1e6 * meter[0]:.0f} µs).\n"
        f"Yes for {sum(answers[:ASKED])} of {ASKED} at near, and {sum(answers[ASKED:])} of {ASKED} "
        "unrelated."
    )
    checks = [("the download is at most 800 MB", download <= 800e6)]
    if most := MOST_SECONDS.get(backends.current().name):
        checks.append((f"a query takes {seconds:.2f} ≤ {most} s", seconds <= most))
    return checks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100_000, help="how many codes")
    parser.add_argument("--data", type=Path, help="a folder with embeddings in server.npy")
    parser.add_argument("--keep", type=Path, help="a folder in which the set is kept")
    given = parser.parse_args()
    if given.data:
        rows, bounds = np.load(given.data / "server.npy"), "--metric cosine --near 0.9 --far 0.7"
        some_rows = rows[:ASKED]
    else:
        rows = random_codes(given.rows, np.random.default_rng(given.rows))
        bounds = "--metric hamming --near 31 --far 90"
        some_rows = np.unpackbits(rows[:ASKED], axis=1)
    print(f"{hardware('grpcio')}; the back end {backends.current().name}")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (given.keep or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "set").exists():
            seal(rows, bounds, folder)
        report(query(some_rows, folder))


if __name__ == "__main__":
    main()
