"""A sealed set beside a prepared one, and an update: 98,000 embeddings at cosine 0.9/0.7.

    python benchmarks/embeddings.py [--data FOLDER] [--asked N]

The rows are made up and clustered, unless FOLDER has real ones in server.npy and queries.npy. Both
plans keep ε = δ = 0.01 with the rows as the background. The prepared set would take hours to make,
so its queries are timed against a set of the same plan that holds one row: they send the same
tokens, and the size of a prepared set does not change their work.
"""

import argparse
import dataclasses
import math
import tempfile
import time
from pathlib import Path

import numpy as np

from dsh_psi import make_plan, prepare_set, save_plan
from dsh_psi.rows import Array
from dsh_psi_client import Client
from harness import SERVER, Checks, hardware, measured, report, serving
from index_data import embedding_data, folder_data

ROWS, CHANGED = 98_000, 100
NEAR, FAR = 0.9, 0.7
PROMISES = {"near": NEAR, "far": FAR, "delta": 0.01}


def seconds_for(client: Client, vectors: Array) -> float:
    times = []
    for vector in vectors:
        started = time.perf_counter()
        client.query(vector)
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def labels_for(client: Client, vectors: Array) -> list[set[int]]:
    answers = client.query_many(vectors)
    return [{int(label) for match in each.rows for label in match.labels} for each in answers]


def prepared_seconds(rows: Array, asked: Array, folder: Path) -> float:
    sizes = {"dim": rows.shape[1], "rows": len(rows), "max_tokens": 1_000_000}
    plan = make_plan("cosine", reveal="verdict", background=rows, **sizes, **PROMISES)
    small = dataclasses.replace(plan, request=dataclasses.replace(plan.request, rows=1))
    prepare_set(small, rows[:1], folder / "prepared", queries=3)
    with (
        serving(["prepared"], folder) as (address, _),
        Client(address, small, cache=folder / "cache") as client,
    ):
        seconds = seconds_for(client, asked[:3])
    print(f"Prepared: {plan.tokens:,} tokens, {plan.tables:,} tables, {seconds:.2f} s a query.")
    return seconds


def accuracy(client: Client, rows: Array, asked: Array, rng: np.random.Generator) -> None:
    metric, sources = client.plan.request.named_metric, rng.choice(len(rows), len(asked))
    planted = [metric.rows_around(rows[[row]], math.acos(NEAR), 1, rng)[0] for row in sources]
    pairs = zip(sources, labels_for(client, np.array(planted)), strict=True)
    missed = sum(row not in found for row, found in pairs)
    print(f"At exactly {NEAR}: {missed} of {len(asked)} missed.")
    best = np.array([(rows @ vector).max() for vector in asked])
    found = labels_for(client, asked)
    matched = np.array([bool(each) for each in found])
    for name, kind in (
        ("near", best >= NEAR),
        ("between", (best > FAR) & (best < NEAR)),
        ("far", best <= FAR),
    ):
        print(
            f"Queries whose nearest row is {name}: {matched[kind].sum()} of {kind.sum()} matched."
        )
    shown = np.concatenate([rows[list(each)] @ q for each, q in zip(found, asked, strict=True)])
    print(f"Of {len(shown):,} labels shown, {(shown <= FAR).sum()} are of far rows.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="a folder with server.npy and queries.npy")
    parser.add_argument("--asked", type=int, default=100, help="queries of each kind")
    given, rng = parser.parse_args(), np.random.default_rng(0)
    count = given.asked + CHANGED
    rows, asked = (
        folder_data(given.data, count, rng) if given.data else embedding_data(ROWS, count, rng)
    )
    added, asked = asked[:CHANGED], asked[CHANGED:]
    sizes = {"dim": rows.shape[1], "rows": len(rows)}
    plan = make_plan("cosine", reveal="rows", background=rows, **sizes, **PROMISES)
    print(hardware("grpcio"))
    with tempfile.TemporaryDirectory() as name:
        folder, fetched = Path(name), []
        save_plan(plan, folder / "plan.json")
        np.save(folder / "rows.npy", rows)
        words = "seal rows.npy --plan plan.json --labels row -o set"
        sealing = measured([SERVER, *words.split()], folder)
        with (
            serving(["set"], folder) as (address, _),
            Client(address, plan, cache=folder / "cache", progress=fetched.append) as client,
        ):
            whole, seconds = sum(fetched), seconds_for(client, asked[:21])
            print(
                f"Sealed: {plan.tokens:,} items, {plan.tables} tables, {whole / 1e6:.0f} MB, "
                f"in {sealing.wall:.0f} s ({sealing.cpu:.0f} s of CPU), {seconds:.3f} s a query."
            )
            accuracy(client, rows, asked, rng)
            np.save(folder / "rows.npy", np.concatenate([added, rows[CHANGED:]]))
            updating = measured([SERVER, "update", "set", "rows.npy"], folder)
            time.sleep(5)
            new = sum(row in found for row, found in enumerate(labels_for(client, added)))
            # Their numbers now belong to other rows, so they are known by a hit in every table.
            gone = client.query_many(rows[:CHANGED])
            old = sum(any(match.hits >= plan.tables for match in each.rows) for each in gone)
        delta = sum(fetched) - whole
        print(
            f"Replacing {CHANGED} rows: {updating.wall:.1f} s, and {delta / 1e6:.1f} MB fetched. "
            f"{new} added rows were then found, and {old} removed ones "
            "still matched in every table."
        )
        lead = prepared_seconds(rows, asked, folder) / seconds
    checks: Checks = [
        (f"a sealed query is {lead:.0f} ≥ 50 times as fast as a prepared one", lead >= 50),
        (
            f"an update takes 1/{sealing.wall / updating.wall:.0f} of sealing",
            sealing.wall > 20 * updating.wall,
        ),
        (f"a client then fetches 1/{whole / delta:.0f} of the set", whole > 20 * delta),
    ]
    report(checks)


if __name__ == "__main__":
    main()
