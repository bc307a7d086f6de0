"""Preparing and querying beside OpenMined PSI, and beside the bare curve operations.

    python benchmarks/openmined.py PYTHON [--rows ROWS]

PYTHON is an interpreter that has openmined-psi. Both tools get the same numbers of tokens and the
same chance of a false hit. Ours, with `--suite nu`, starts from vectors and works through the real
commands and gRPC. Theirs starts from strings and stays in memory. They take turns, so that a busy
spell on the machine slows both alike, and a ratio is the median of the turns' ratios.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from dsh_psi import Plan, make_plan, save_plan
from dsh_psi.curve.operations import multiply
from dsh_psi.psi.intersection import token_points
from dsh_psi.psi.scalars import Key
from dsh_psi.rows import Array
from dsh_psi_client import Client
from harness import BITS, SERVER, Checks, clocks, hardware, measured, random_codes, report, serving

# The bits of near, the rows, and how often they are prepared.
SETTINGS = ((31, 2000, 5), (16, 20_000, 5), (16, 100_000, 1))
ROUNDS, QUERIES_IN_A_ROUND = 15, 5
QUERIES = ROUNDS * QUERIES_IN_A_ROUND + 1


def ask(peer: subprocess.Popen, step: str) -> list[float]:
    print(step, file=peer.stdin, flush=True)
    if not (line := peer.stdout.readline()):
        sys.exit("the peer stopped")
    return [float(word) for word in line.split()]


def our_queries(client: Client, server: psutil.Process, rows: Array) -> list[float]:
    """Wall seconds for one query, and CPU seconds of both processes."""
    before = clocks(server)
    if not any(list(client.query_many(rows))):
        sys.exit("dsh-psi missed every row")
    return list((clocks(server) - before) / len(rows))


def floor(plan: Plan) -> list[float]:
    """One hash to the curve and three products for each token, on one thread."""
    tokens = random_codes(plan.tokens, np.random.default_rng(0))
    key = Key.fresh().row
    wall, cpu = time.perf_counter(), time.process_time()
    multiply(key, multiply(key, multiply(key, token_points(tokens, plan.fingerprint, "nu"))))
    return [time.perf_counter() - wall, time.process_time() - cpu]


def compare(python: str, near: int, rows: int, prepares: int, folder: Path) -> Checks:
    packed = random_codes(rows, np.random.default_rng(0))
    codes = np.unpackbits(packed, axis=1)
    asked_for = {"dim": BITS, "rows": rows, "delta": 0.01, "reveal": "verdict", "seed": bytes(32)}
    plan = make_plan("hamming", near=near, far=90, background=codes, **asked_for)
    save_plan(plan, folder / "plan.json")
    np.save(folder / "rows.npy", packed)
    held = plan.tag_layout(QUERIES).size
    sizes = held, plan.tokens, plan.tokens / 2**plan.tag_bits
    command = [python, Path(__file__).with_name("openmined_peer.py"), *map(str, sizes)]
    prepare = [SERVER, *f"prepare rows.npy --plan plan.json --queries {QUERIES} -o set".split()]
    prepare += ["--suite", "nu"]
    preparing, querying = [], []
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        for _ in range(prepares):
            ours = measured(prepare, folder)
            preparing.append([[ours.wall, ours.cpu], ask(peer, "prepare")])
        with (
            serving(["set"], folder) as (address, server),
            Client(address, plan, cache=folder / "cache") as client,
        ):
            client.query(codes[0])
            for batch in codes[: QUERIES - 1].reshape(ROUNDS, -1, BITS):
                theirs = np.mean([ask(peer, "query") for _ in batch], axis=0)
                bare = np.mean([floor(plan) for _ in batch], axis=0)
                querying.append([our_queries(client, server, batch), theirs, bare])

    where = f"{plan.tokens:,} client and {held:,} server tokens"
    print(f"\nHamming {near}/90 over {rows:,} rows: {where}.\n")
    print("| | dsh-psi wall, s | CPU, s | OpenMined wall, s | CPU, s | wall ratio | CPU ratio |")
    print("|---|---|---|---|---|---|---|")
    checks = []
    for name, runs, lead in ("prepare", preparing, 4), ("query", querying, 2.5):
        ours, theirs, *_ = np.median(runs, axis=0)
        ratios = np.median([run[1] / run[0] for run in np.array(runs)], axis=0)
        print(f"| {name} | " + " | ".join(f"{x:.3g}" for x in (*ours, *theirs, *ratios)) + " |")
        checks.append(
            (f"{name} {ratios[0]:.2f} ≥ {lead} times as fast, {where}", ratios[0] >= lead)
        )
    ours, _, bare = np.array(querying)[:, :, 1].T
    excess = np.median(ours / bare)
    print(f"\nA query's bare curve operations take {np.median(bare):.3g} s of CPU.", flush=True)
    return [
        *checks,
        (f"CPU {excess:.2f} ≤ 1.25 times the floor, {where}", excess <= 1.25),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="an interpreter that has openmined-psi")
    sizes = [rows for _, rows, _ in SETTINGS]
    parser.add_argument("--rows", type=int, choices=sizes, help="only the setting of this size")
    arguments = parser.parse_args()
    checks = []
    print(f"{hardware('grpcio')}. Medians of the preparations, and of {ROUNDS} rounds.")
    for setting in SETTINGS:
        if arguments.rows not in (None, setting[1]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            checks += compare(arguments.python, *setting, Path(folder))
    report(checks)


if __name__ == "__main__":
    main()
