"""`dsh-psi link` runs against two replicas behind a real proxy, while things go wrong.

    python benchmarks/link_replicas.py [--proxy nginx|haproxy] [--dask] [--queries N]

An update reaches one replica well before the other, a replica is killed, and so is `link` itself.
With `--dask` a real scheduler's two workers ask, and one of them is killed too. The set-up is that
of replicas.py. The exit status is 1 if a pair is wrong or missing, or too much is paid twice.
"""

import argparse
import contextlib
import csv
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsh_psi import update_set
from harness import BITS, CLIENT, hardware
from replicas import (
    ROWS,
    Replica,
    Trial,
    contents,
    execute,
    free_port,
    passes,
    proxy,
    rows_of,
    running_postgres,
    set_up,
    two_replicas,
    wait_until,
)

SECONDS_APART = 10
WORKERS = 2
IN_FLIGHT = 32 * WORKERS


class Link:
    """The command, which can be killed and started again."""

    def __init__(self, trial: Trial, url: str, scheduler: str | None) -> None:
        self._trial = trial
        self._url = url
        self._options = ["--scheduler", scheduler] if scheduler else []
        self.notes = trial.folder / "notes"
        self.start()

    def start(self) -> None:
        folder = self._trial.folder
        (folder / "token").write_text(self._trial.bearers["alice"])
        words = f"link queries.txt --server {self._trial.address} --ca ca.pem --token-file token"
        command = [CLIENT, *words.split(), "--cache", "cache", "-o", "pairs.csv", *self._options]
        with self.notes.open("a") as notes:
            self.process = subprocess.Popen(command, cwd=folder, stdout=notes, stderr=notes)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    @property
    def charged(self) -> int:
        return sum(used for (used,) in execute(self._url, "SELECT used FROM dsh_psi_totals"))

    def await_charges(self, queries: int) -> None:
        def has_paid() -> bool:
            if self.process.poll() is not None:
                sys.exit(f"link ended early:\n{self.notes.read_text()}")
            return self.charged >= queries or time.sleep(0.2)

        wait_until(has_paid, f"{queries:,} queries")


@contextlib.contextmanager
def dask_cluster(folder: Path) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """The scheduler's address, and its workers. They run in a folder of their own."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    scheduler = f"scheduler --port {port}"
    worker = f"worker {address} --nthreads 1 --no-nanny"
    everyone = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    (folder / "dask").mkdir()
    with (folder / "dask.log").open("w") as log, contextlib.ExitStack() as stack:
        processes = []
        for words in scheduler, *[worker] * WORKERS:
            command = [CLIENT.with_name("dask"), *f"{words} {everyone}".split()]
            process = subprocess.Popen(command, cwd=folder / "dask", stdout=log, stderr=log)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        joined = "Registered to"
        wait_until(lambda: Path(log.name).read_text().count(joined) == WORKERS, "Dask's workers")
        yield address, processes[1:]


def write_queries(trial: Trial, count: int) -> np.ndarray:
    """Each is a bit away from a code. Returns the codes' numbers, or -1 for strangers."""
    rng = np.random.default_rng(0)
    asked = np.where(rng.random(count) < 0.5, rng.integers(len(trial.codes), size=count), -1)
    bits = trial.codes[asked]
    bits[asked < 0] = rng.integers(0, 2, bits[asked < 0].shape)
    bits[np.arange(count), rng.integers(BITS, size=count)] ^= 1
    lines = (np.packbits(row).tobytes().hex() for row in bits)
    (trial.folder / "queries.txt").write_text("\n".join(lines) + "\n")
    return asked


def update_one_late(trial: Trial, replicas: list[Replica], link: Link) -> float:
    """Returns the queries a second while the replicas differed."""
    rows, labels = contents(trial, 2)
    update_set(trial.folder / "set", rows, labels=labels)
    replicas[0].receive(trial.folder / "set")
    replicas[0].await_version(2)
    before = link.charged
    time.sleep(SECONDS_APART)
    rate = (link.charged - before) / SECONDS_APART
    replicas[1].receive(trial.folder / "set")
    replicas[1].await_version(2)
    return rate


def run(kind: str, uses_dask: bool, queries: int, folder: Path, url: str) -> bool:
    trial = set_up(folder, updates=1)
    asked = write_queries(trial, queries)
    step = queries // 20
    with two_replicas(folder, url) as replicas, contextlib.ExitStack() as stack:
        stack.enter_context(proxy(kind, trial, replicas))
        scheduler, workers = stack.enter_context(dask_cluster(folder)) if uses_dask else (None, [])
        link = Link(trial, url, scheduler)
        stack.callback(link.kill)
        link.await_charges(step)
        started = time.monotonic()
        link.await_charges(3 * step)
        usual = 2 * step / (time.monotonic() - started)
        differing = update_one_late(trial, replicas, link)
        mishaps = [replicas[0].kill, replicas[0].start, lambda: (link.kill(), link.start())]
        for mishap in *mishaps, *(worker.kill for worker in workers[:1]):
            link.await_charges(link.charged + step)
            mishap()
        link.process.wait(600)
    print(link.notes.read_text())
    print(f"Queries a second: {usual:.0f}, and {differing:.0f} while the replicas differed")
    return judge(trial, replicas, link, asked, kills=2 + uses_dask)


def judge(trial: Trial, replicas: list[Replica], link: Link, asked: np.ndarray, kills: int) -> bool:
    if link.process.returncode:
        sys.exit("link failed")
    with (trial.folder / "pairs.csv").open(newline="") as file:
        lines = [(int(line["row"]), line["label"]) for line in csv.DictReader(file)]

    def pairs_with(members: range) -> set[tuple[int, str]]:
        return {(row, f"row-{code}") for row, code in enumerate(asked) if code in members}

    always = pairs_with(range(rows_of(2).start, ROWS))
    ever = pairs_with(range(rows_of(2).stop))
    logs = [replica.log.read_text() for replica in replicas]
    served = [log.count('outcome="answered"') for log in logs]
    twice = link.charged - len(asked)
    allowed = kills * IN_FLIGHT
    print(f"{len(asked):,} rows, {len(lines):,} pairs; {twice} were paid for twice")
    print(f"Calls answered by each replica: {served}")
    checks = [
        ("both replicas answered", min(served) > 0),
        ("no pair is missing or wrong", always < set(lines) <= ever),
        ("no pair stands twice", len(lines) == len(set(lines))),
        (f"{kills} kills cost at most {allowed} queries", 0 <= twice <= allowed),
    ]
    return passes(checks, logs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--proxy", choices=("nginx", "haproxy"), default="nginx")
    parser.add_argument("--dask", action="store_true")
    parser.add_argument("--queries", type=int, default=20_000)
    given = parser.parse_args()
    if not shutil.which(given.proxy):
        parser.error(f"it needs {given.proxy} on the PATH")
    print(hardware("grpcio", "psycopg"))
    with tempfile.TemporaryDirectory() as folder, running_postgres() as postgres:
        holds = run(given.proxy, given.dask, given.queries, Path(folder), postgres.new_database())
    sys.exit(0 if holds else 1)


if __name__ == "__main__":
    main()
