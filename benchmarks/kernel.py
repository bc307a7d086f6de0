"""The curve's operations on each back end, and a product's cost beside secretflow's.

    python benchmarks/kernel.py [PYTHON]

PYTHON is an interpreter that has the package spu. Its ECDH intersection makes four products for
each pair of strings, and ours three for each probe and one for each of the server's tokens. Both
figures are all of the CPU time of both parties, linked in memory, divided by the products.
"""

import argparse
import contextlib
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from nacl.bindings import crypto_scalarmult

from dsh_psi.curve import backends
from dsh_psi.psi.intersection import Blinder, Evaluator, token_points
from dsh_psi.psi.scalars import BASE_X, Key, read_points
from dsh_psi.psi.tags import TagLayout, TagSet, tags_of
from dsh_psi.rows import Array
from harness import hardware, random_codes, report

ROWS, TURNS = 1024, 5
STRINGS, SHARED = 4000, 5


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


def operations() -> None:
    usable = []
    for name in backends.NAMES:
        try:
            usable.append(backends.load(name))
        except backends.UnavailableError as error:
            print(f"{name} is left out: {error}.")
    rng = np.random.default_rng(0)
    raw = random_codes(ROWS, rng)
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
    operations()
    if python:
        beside_secretflow(python)


if __name__ == "__main__":
    main()
