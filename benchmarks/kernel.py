"""The curve's operations and a prepared set's query on each back end, and secretflow beside them.

    python benchmarks/kernel.py [PYTHON]

PYTHON is an interpreter that has the package spu. Its ECDH intersection makes four products for
each pair of strings, and ours three for each probe and one for each of the server's tokens. Both
figures are all of the CPU time of both parties, linked in memory, divided by the products.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from nacl.bindings import crypto_scalarmult

from dsh_psi import make_plan, prepare_set
from dsh_psi.curve import backends
from dsh_psi.psi.intersection import Blinder, Evaluator, token_points
from dsh_psi.psi.scalars import BASE_X, Key, read_points
from dsh_psi.psi.tags import TagLayout, TagSet, tags_of
from dsh_psi.rows import Array
from dsh_psi_client import Client
from harness import BITS, clocks, hardware, random_codes, report, serving, x25519_meter

ROWS, TURNS = 512, 5
STRINGS, SHARED = 3000, 5
QUERIES = 16
# The most calls for a token of a query. The other two back ends must not exceed what arithmetic on
# single points took.
TARGETS = {"ifma": 0.85, "avx2": 1.9, "portable": 4.7, "python": 4.7}


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def call_seconds() -> float:
    return cpu_seconds(lambda: [crypto_scalarmult(BASE_X, BASE_X) for _ in range(100)]) / 100


def calls_for_a_row(backend: backends.Backend, request: tuple[str | Array, ...]) -> float:
    """Each turn is set against libsodium at that moment, since a shared host's speed drifts."""
    ratios = [cpu_seconds(backend.compute, *request) / call_seconds() for _ in range(TURNS)]
    return float(np.median(ratios)) / ROWS


def usable_backends() -> list[backends.Backend]:
    usable = []
    for name in backends.NAMES:
        try:
            usable.append(backends.load(name))
        except backends.UnavailableError as error:
            print(f"{name} is left out: {error}.")
    return usable


def operations(usable: list[backends.Backend]) -> None:
    raw = random_codes(ROWS, np.random.default_rng(0))
    points = usable[0].compute("encode_to_points", raw, raw[:1])
    xs = points[:, :32]
    requests = {
        "A product": ("multiply", raw, xs),
        "A product with a fixed point": ("multiply_fixed", raw, xs[:1]),
        "Two products with one point": ("multiply_in_turn", raw, raw[:1], xs),
        "A square root": ("lift", xs, raw[:, :1]),
        "A sum": ("add", points, points[::-1], points[:1]),
        "The four signed sums": ("four_sums", xs, xs[::-1], np.roll(xs, 1, axis=0)),
        "A hash to a whole point": ("encode_to_points", raw, raw[:1]),
    }
    print(f"\nIn calls of {1e6 * call_seconds():.1f} µs:\n")
    print("| | " + " | ".join(backend.name for backend in usable) + " |")
    print("|---" * (1 + len(usable)) + "|")
    for title, request in requests.items():
        costs = [f"{calls_for_a_row(backend, request):.3f}" for backend in usable]
        print(f"| {title} | " + " | ".join(costs) + " |", flush=True)


def use_backend(name: str) -> None:
    """From now on, in this process and in those that it starts."""
    os.environ[backends.VARIABLE] = name
    backends.current.cache_clear()


def prepared_queries(names: list[str], folder: Path) -> None:
    """Through gRPC, against 2,000 codes at 31/90 bits that were prepared with `nu`."""
    codes = np.unpackbits(random_codes(2000, np.random.default_rng(0)), axis=1)
    sizes = {"dim": BITS, "rows": len(codes), "background": codes}
    plan = make_plan("hamming", near=31, far=90, delta=0.01, reveal="verdict", **sizes)
    prepare_set(plan, codes, folder / "set", queries=len(names) * (QUERIES + 1), suite="nu")
    checks = []
    for name in names:
        use_backend(name)
        with (
            serving(["set"], folder) as (address, server),
            Client(address, plan, cache=folder / "cache") as client,
        ):
            client.query(codes[0])
            with x25519_meter() as meter:
                start = clocks(server)
                list(client.query_many(codes[:QUERIES]))
                _, cpu = clocks(server) - start
        calls = cpu / QUERIES / plan.tokens / meter[0]
        claim = f"a prepared set's query takes {calls:.2f} ≤ {TARGETS[name]} calls a token"
        checks.append((f"{claim}, {plan.tokens:,} tokens on {name}", calls <= TARGETS[name]))
    report(checks)


def our_intersection(ours: Array, theirs: Array) -> None:
    key = Key.fresh()
    layout = TagLayout(len(theirs), 40)
    tags = layout.pad_and_pack(tags_of(key.times_all(token_points(theirs, b"", "nu"))))
    blinder, evaluator = Blinder(b""), Evaluator(key)
    evaluator.absorb(read_points(blinder.blind(ours, "nu").tobytes()), np.ones(len(ours), bool))
    returned = blinder.unblind(read_points(evaluator.shuffled().tobytes()))
    if TagSet(layout, tags).count(tags_of(returned)) != SHARED:
        sys.exit("dsh-psi miscounted the shared strings")


def beside_secretflow(python: str) -> None:
    strings = random_codes(2 * STRINGS - SHARED, np.random.default_rng(0))
    command = [python, Path(__file__).with_name("secretflow_peer.py"), str(STRINGS)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    turns = []
    with subprocess.Popen(command, text=True, **pipes) as peer:
        for _ in range(TURNS):
            with contextlib.suppress(BrokenPipeError):
                print(file=peer.stdin, flush=True)
            if not (line := peer.stdout.readline()):
                sys.exit("secretflow stopped: run secretflow_peer.py alone to see why")
            ours = cpu_seconds(our_intersection, strings[:STRINGS], strings[-STRINGS:])
            turns.append((ours, float(line)))
    ours, theirs = 1e6 * np.median(turns, axis=0) / (4 * STRINGS)
    print(
        f"\nCPU for each product of an intersection of {STRINGS:,} strings a side: dsh-psi "
        f"{ours:.1f} µs on {backends.current().name}, and secretflow {theirs:.1f} µs."
    )
    report([(f"a product takes {ours / theirs:.2f} ≤ 1 times secretflow's CPU", ours <= theirs)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", nargs="?", help="an interpreter that has spu")
    python = parser.parse_args().python
    print(hardware("pynacl", "gmpy2"))
    usable = usable_backends()
    operations(usable)
    if python:
        beside_secretflow(python)
    with tempfile.TemporaryDirectory() as folder:
        prepared_queries([backend.name for backend in usable], Path(folder))


if __name__ == "__main__":
    main()
