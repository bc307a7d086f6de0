"""People linked a second by `dsh-psi link`, with TLS and budgets on disk.

    python benchmarks/link.py [--rows N] [--queries N]
    python benchmarks/link.py --set SET --file QUERIES [--queries N]

The people are made up. Half of the queries are members, with a typo. With `--set` it serves that
sealed set, and repeats the rows of the CSV `--file` until there are enough. A call is the CPU time
of one X25519 in libsodium, measured throughout the run.
"""

import argparse
import csv
import itertools
import json
import os
import random
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from dsh_psi import load_plan
from dsh_psi.curve import backends
from dsh_psi.psi.threads import cores
from harness import CLIENT, SERVER, hardware, measured, report, serving, x25519_meter
from records import person, write

FIELDS = "given:given,family:family,born:date,street:address,postcode:address"
MOST_CALLS = {"ifma": 2.5, "avx2": 5.5}
LEAST_BUSY = 0.9


def make_people(folder: Path, rows: int, queries: int) -> None:
    rng = random.Random(0)
    members = [person(rng) for _ in range(rows)]
    known = rng.choices(members, k=queries // 2)
    asked = [[given, family[1:], *rest] for given, family, *rest in known]
    write(folder / "members.csv", members)
    write(folder / "source.csv", asked + [person(rng) for _ in range(queries - len(asked))])
    planning = f"plan --metric person --fields {FIELDS} --data members.csv -o plan"
    measured([CLIENT, *planning.split()], folder)
    sealing = ["seal", "members.csv", "--plan", "plan", "--labels", "id", "-o", "set"]
    measured([SERVER, *sealing], folder)


def repeat_rows(source: Path, target: Path, rows: int) -> None:
    """The ids, which are in the first column, stay distinct."""
    with source.open(newline="") as file:
        header, *lines = csv.reader(file)
    repeated = itertools.islice(itertools.cycle(lines), rows)
    with target.open("w", newline="") as file:
        renamed = ([f"{name}-{at}", *rest] for at, (name, *rest) in enumerate(repeated))
        csv.writer(file).writerows([header, *renamed])


def run_link(folder: Path, address: str, queries: str) -> tuple[dict, float, int]:
    """The summary, the CPU seconds of the command and its workers, and their peak of memory."""
    tls = "--ca tls/ca.pem --cert tls/client.pem --key tls/client.key"
    words = f"link {queries} --server {address} {tls} --cache cache --max-set-bytes 20GB --json"
    command = [CLIENT, *words.split(), "-o", f"pairs-{queries}"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = 0
    with (
        (folder / "notes").open("w") as notes,
        psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=notes) as process,
    ):
        while True:
            try:
                output = process.communicate(timeout=2)[0]
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, memory_of(process))
    if process.returncode:
        raise SystemExit((folder / "notes").read_text())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads(output), seconds, peak


def memory_of(process: psutil.Process) -> int:
    try:
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    except psutil.Error:
        return 0


def idle_seconds() -> float:
    times = psutil.cpu_times()
    return times.idle + getattr(times, "iowait", 0)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--queries", type=int, default=10_000)
    parser.add_argument("--set", type=Path)
    parser.add_argument("--file", type=Path)
    given = parser.parse_args()
    if bool(given.set) != bool(given.file):
        parser.error("--set and --file go together")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if not given.set:
            make_people(folder, given.rows, given.queries)
        sealed = (given.set or folder / "set").absolute()
        plan = load_plan(next(sealed.glob("*.plan")))
        for file, rows in ("first.csv", 1), ("queries.csv", given.queries):
            repeat_rows(given.file or folder / "source.csv", folder / file, rows)
        measured([SERVER, "certs", "-o", "tls"], folder)
        tls = "--cert tls/server.pem --key tls/server.key --client-ca tls/ca.pem"
        budget = f"--budget {given.queries + 1} --state budgets"
        with serving([os.fspath(sealed), *f"{tls} {budget}".split()], folder) as (address, server):
            started = time.perf_counter()
            run_link(folder, address, "first.csv")
            first = time.perf_counter() - started
            with x25519_meter() as meter:
                started = time.perf_counter()
                idle_before = idle_seconds()
                before = sum(server.cpu_times()[:2])
                summary, client, peak = run_link(folder, address, "queries.csv")
                served = sum(server.cpu_times()[:2]) - before
                idle = idle_seconds() - idle_before
                wall = time.perf_counter() - started
    backend = backends.current().name
    call = meter[0] * summary["asked"] * plan.probes
    calls = (client + served) / call
    busy = (client + served) / (wall * cores())
    print(f"{hardware('grpcio')}; {backend}; a call takes {1e6 * meter[0]:.1f} µs")
    print(f"{plan.request.rows:,} rows, {plan.probes} probes a query; {json.dumps(summary)}")
    print(f"The download and one query: {first:.1f} s")
    print(f"The list: {wall:.1f} s, {summary['asked'] / wall:.1f} people a second")
    print(f"Calls a probe: {calls:.2f}, of which the client's are {client / call:.2f}")
    print(f"Cores: {busy:.0%} busy with the two sides, and {idle / (wall * cores()):.0%} idle")
    print(f"The client's processes took at most {peak / 1e6:.0f} MB")
    checks = [(f"the cores are {LEAST_BUSY:.0%} busy", busy >= LEAST_BUSY)]
    if most := MOST_CALLS.get(backend):
        checks.append((f"a probe takes at most {most} calls with {backend}", calls <= most))
    report(checks)


if __name__ == "__main__":
    main()
