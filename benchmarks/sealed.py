"""Sealing and querying sealed sets, in X25519 calls: random 256-bit codes at 31/90 bits.

    python benchmarks/sealed.py [--keep FOLDER] [ROWS ...]

The default is 10,000 and 100,000 rows. Every set is full, has labels, and keeps ε = δ = 0.01 with
its rows as the background. A set that an earlier run kept in FOLDER is only queried.
DSH_PSI_KERNEL chooses the back end.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from dsh_psi import load_plan
from dsh_psi.curve import backends
from dsh_psi.psi.threads import cores
from dsh_psi.rows import Array
from dsh_psi_client import Client
from harness import (
    BITS,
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

NEAR, ASKED = 31, 50
# The most calls for a token and for a probe. The other two back ends must not exceed what
# arithmetic on single points took.
TARGETS = {"ifma": (0.4, 2), "avx2": (0.8, 5)}
TOKEN_CALLS, PROBE_CALLS = TARGETS.get(backends.current().name, (2.7, 12.6))


def questions(packed: Array, rng: np.random.Generator) -> Array:
    """The first rows with exactly `NEAR` bits flipped, and then as many unrelated codes."""
    flips = rng.permuted(np.tile(np.arange(BITS) < NEAR, (ASKED, 1)), axis=1)
    near = np.unpackbits(packed[:ASKED], axis=1) ^ flips
    return np.concatenate([near, np.unpackbits(random_codes(ASKED, rng), axis=1)])


def seal(rows: int, folder: Path) -> tuple[float, Checks]:
    """Returns the X25519 calls that a token took."""
    np.save(folder / "rows.npy", random_codes(rows, np.random.default_rng(rows)))
    asked_for = f"--metric hamming --near {NEAR} --far 90 --delta 0.01 --reveal rows --rows {rows}"
    measured([CLIENT, *f"plan {asked_for} --background rows.npy -o plan.json".split()], folder)
    plan = load_plan(folder / "plan.json")
    tokens = plan.sealed_layout.tokens
    words = "seal rows.npy --plan plan.json --labels row -o set"
    with x25519_meter() as meter:
        cost = measured([SERVER, *words.split()], folder)
    (call,) = meter
    calls, busy_share = cost.cpu / tokens / call, cost.cpu / cost.wall / cores()
    public = [*folder.glob("set/*.cells"), *folder.glob("set/*.labels")]
    print(
        f"\n{rows:,} rows: {plan.tables} tables, {plan.probes:,} probes, {plan.decoys} decoys, "
        f"a download of {sum(file.stat().st_size for file in public) / 1e6:,.1f} MB.\n"
        f"  Sealing: {cost.wall:,.1f} s, {1e6 * cost.cpu / tokens:.1f} µs of CPU a token "
        f"({calls:.2f} calls of {1e6 * call:.1f} µs), cores {busy_share:.0%} "
        f"busy, {cost.peak_bytes / 1e6:,.0f} MB.",
        flush=True,
    )
    return calls, [
        (
            f"sealing takes {calls:.2f} ≤ {TOKEN_CALLS} calls a token, {rows:,} rows",
            calls <= TOKEN_CALLS,
        ),
        (f"sealing keeps the cores {busy_share:.0%} ≥ 90% busy, {rows:,} rows", busy_share >= 0.9),
        (f"sealing stays under 1 GB, {rows:,} rows", cost.peak_bytes < 1e9),
    ]


def query(rows: int, folder: Path) -> Checks:
    asked = questions(np.load(folder / "rows.npy"), np.random.default_rng(0))
    options = {"cache": folder / "cache", "max_set_bytes": 1 << 40}
    with serving(["set"], folder) as (address, server):
        started = time.perf_counter()
        Client(address, **options).close()
        download = time.perf_counter() - started
        started = time.perf_counter()
        with Client(address, **options) as client:
            connect, times, sizes = time.perf_counter() - started, [], []
            client.overhear = lambda message: sizes.append(message.ByteSize())
            for vector in asked[::2]:
                started = time.perf_counter()
                client.query(vector)
                times.append(time.perf_counter() - started)
            traffic = sum(sizes) / len(times)
            with x25519_meter() as meter:
                start = clocks(server)
                answers = list(client.query_many(asked))
                wall, cpu = (clocks(server) - start) / len(asked)
    (call,) = meter
    seconds, calls = statistics.median(times), cpu / client.plan.probes / call
    busy_share = cpu / wall / cores()
    found = [[label for match in answer.rows for label in match.labels] for answer in answers]
    print(
        f"  Download: {download:.2f} s. Connecting again: {connect:.3f} s.\n"
        f"  One query: {seconds:.3f} s and {traffic / 1e3:.0f} kB.\n"
        f"  A file of queries: {1 / wall:.1f} a second, {1e6 * cpu / client.plan.probes:.0f} µs of "
        f"CPU a probe ({calls:.1f} calls of {1e6 * call:.1f} µs), cores "
        f"{busy_share:.0%} busy.\n"
        f"  Found {sum(str(row) in found[row] for row in range(ASKED))} of {ASKED} at {NEAR} bits; "
        f"{sum(map(bool, found[ASKED:]))} of {ASKED} unrelated matched.",
        flush=True,
    )
    return [
        (
            f"a query takes {calls:.1f} ≤ {PROBE_CALLS} calls a probe, {rows:,} rows",
            calls <= PROBE_CALLS,
        ),
        (f"a file keeps the cores {busy_share:.0%} ≥ 90% busy, {rows:,} rows", busy_share >= 0.9),
        (f"a query takes under 0.5 s and 300 kB, {rows:,} rows", seconds < 0.5 and traffic < 3e5),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", type=int, nargs="*", default=[10_000, 100_000])
    parser.add_argument("--keep", type=Path, help="a folder in which the sets are kept")
    arguments = parser.parse_args()
    paces, checks = [], []
    print(f"{hardware('grpcio')}; the back end {backends.current().name}")
    for rows in sorted(arguments.rows):
        with tempfile.TemporaryDirectory() as temporary:
            folder = (arguments.keep or Path(temporary)).resolve() / str(rows)
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / "set").exists():
                pace, found = seal(rows, folder)
                paces.append(pace)
                checks += found
            checks += query(rows, folder)
    if len(paces) > 1:
        rise = paces[-1] / min(paces[:-1])
        checks.append(
            (f"the largest set's time a token is {rise:.2f} ≤ 1.2 of the best", rise <= 1.2)
        )
    report(checks)


if __name__ == "__main__":
    main()
