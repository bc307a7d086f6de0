"""Eight honest clients query a real server while others hang up, stall and send rubbish.

    python benchmarks/soak.py [--queries 1000] [--keys fresh|prepared|both] [--seconds 600]

Everything runs on loopback, with TLS, bearer tokens and budgets on disk. The exit status is 1 if
an honest query fails or is answered wrongly, if a count is off, or if the server's memory grows.
"""

import argparse
import collections
import contextlib
import queue
import sqlite3
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from pathlib import Path

import grpc
import numpy as np

from dsh_psi import DshPsiError, Plan, PreparedSet, make_plan, prepare_set, save_plan
from dsh_psi.frontend.transport import SERVICE
from dsh_psi.v1 import proximity_pb2 as pb
from dsh_psi_client import Client
from dsh_psi_server.access import issue_bearer
from dsh_psi_server.commands.certificates import make_certificates
from harness import serving

HONEST = [f"honest-{number}" for number in range(8)]
ROWS, DIM = 8, 256
IDLE_SECONDS = 5
STREAMS = 64
MOST_GROWTH_MB = 4
BASE_POINT = (9).to_bytes(32, "little")


@dataclass
class Run:
    """What the clients know of the server, and what they have found."""

    folder: Path
    plan: Plan
    rows: np.ndarray
    bearers: dict[str, str]
    address: str = ""
    hello: bytes = b""
    over: threading.Event = field(default_factory=threading.Event)
    answered: list[str] = field(default_factory=list)
    wrong: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    # The queries answered so far, and the server's resident megabytes.
    memory: list[tuple[int, float]] = field(default_factory=list)


def ask_honestly(run: Run, name: str, count: int) -> None:
    rng = np.random.default_rng(HONEST.index(name) + 1)
    settings = {"ca": run.folder / "ca.pem", "cache": run.folder / name, "timeout": 60}
    try:
        client = Client(run.address, run.plan, token=run.bearers[name], **settings)
    except DshPsiError as error:
        run.failures.append(str(error))
        return
    with client:
        for _ in range(count):
            if run.over.is_set():
                return
            is_near = bool(rng.integers(2))
            vector = rng.integers(0, 2, DIM, dtype=np.uint8)
            if is_near:
                vector = run.rows[rng.integers(ROWS)] ^ (np.arange(DIM) == rng.integers(DIM))
            try:
                if client.query(vector).match != is_near:
                    run.wrong.append(name)
                run.answered.append(name)
            except DshPsiError as error:
                run.failures.append(str(error))


@contextlib.contextmanager
def raw_query(run: Run, name: str, messages: list[bytes]) -> Iterator[grpc.Call]:
    """A call on a connection of its own, which is dropped at the end of the block."""
    outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    for message in messages:
        outbox.put(message)
    trust = grpc.ssl_channel_credentials((run.folder / "ca.pem").read_bytes())
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    with grpc.secure_channel(run.address, trust, options) as channel:
        start = channel.stream_stream(f"/{SERVICE}/Query")
        metadata = [("authorization", f"Bearer {run.bearers[name]}")]
        try:
            yield start(iter(outbox.get, None), metadata=metadata, timeout=60)
        finally:
            outbox.put(None)


def points(packed: bytes) -> bytes:
    return pb.ClientMessage(points=packed).SerializeToString()


def leave_after(run: Run, name: str, sent: int, seconds: float) -> str:
    with raw_query(run, name, [run.hello, points(BASE_POINT * sent)]) as call:
        try:
            next(call)
        except grpc.RpcError as refusal:
            return refusal.code().name
        time.sleep(seconds)
    return "hung up"


def hang_up(run: Run, rng: np.random.Generator) -> str:
    return leave_after(run, "hang_up", int(rng.integers(1, run.plan.tokens)), rng.uniform(0, 0.03))


def hang_up_late(run: Run, rng: np.random.Generator) -> str:
    return leave_after(run, "hang_up_late", run.plan.tokens, rng.uniform(0, 0.03))


def stall(run: Run, rng: np.random.Generator) -> str:
    script = [run.hello, points(BASE_POINT)]
    with contextlib.ExitStack() as stack:
        calls = [stack.enter_context(raw_query(run, "stall", script[: n % 3])) for n in range(9)]
        return " ".join(sorted({ending(call) for call in calls}))


def send_rubbish(run: Run, rng: np.random.Generator) -> str:
    scripts = [
        [b"\xff" + rng.bytes(100)],
        [run.hello, run.hello],
        [run.hello, points(rng.bytes(33))],
        [run.hello, points(bytes(32))],
        [run.hello, points(BASE_POINT * (run.plan.tokens + 1))],
        [run.hello, points(rng.bytes(1 << 20))],
    ]
    with raw_query(run, "send_rubbish", scripts[rng.integers(len(scripts))]) as call:
        return ending(call)


def ending(call: grpc.Call) -> str:
    with contextlib.suppress(grpc.RpcError):
        collections.deque(call, maxlen=0)
    return call.code().name


NUISANCES = hang_up, hang_up_late, stall, send_rubbish


def pester(run: Run, nuisance: Callable[[Run, np.random.Generator], str]) -> collections.Counter:
    rng = np.random.default_rng(100 + NUISANCES.index(nuisance))
    endings = collections.Counter([nuisance(run, rng)])
    while not run.over.wait(0.05):
        endings[nuisance(run, rng)] += 1
    return endings


def set_up(folder: Path, keys: str, budget: int) -> tuple[Run, list[str]]:
    """The run, and the arguments that name the server's data."""
    chances = {"epsilon": 1e-8, "delta": 1e-8, "leak": 0.1}
    plan = make_plan(
        "hamming", near=1, far=90, dim=DIM, rows=ROWS, reveal="verdict", seed=bytes(32), **chances
    )
    rows = np.random.default_rng(0).integers(0, 2, (ROWS, DIM), dtype=np.uint8)
    make_certificates(folder, ["127.0.0.1"], [], days=1)
    names = HONEST + [nuisance.__name__ for nuisance in NUISANCES]
    run = Run(folder, plan, rows, {name: issue_bearer(folder / "tokens", name) for name in names})
    hello = pb.Hello(version=1, fingerprint=plan.fingerprint)
    if keys == "prepared":
        # Of the nuisances only `hang_up_late` is ever answered. The rest borrow mask numbers.
        prepare_set(plan, rows, folder / "set", queries=(len(HONEST) + 1) * budget + STREAMS)
        with PreparedSet(folder / "set") as prepared:
            hello.set_digest = prepared.describe(()).prepared_set.digest
        data = ["set"]
    else:
        save_plan(plan, folder / "plan.json")
        np.save(folder / "rows.npy", rows)
        data = ["rows.npy", "--plan", "plan.json"]
    run.hello = pb.ClientMessage(hello=hello).SerializeToString()
    return run, data


def growth(memory: list[tuple[int, float]], queries: int) -> float:
    """From the second quarter of the queries to the last. The first fills pools and caches."""
    early = [size for done, size in memory if queries / 4 <= done <= queries / 2]
    late = [size for done, size in memory if done >= 3 * queries / 4]
    return statistics.median(late) - statistics.median(early) if early and late else float("nan")


def soak(folder: Path, keys: str, arguments: argparse.Namespace) -> list[str]:
    """Print one run's figures, and return its faults."""
    queries = arguments.queries
    shares = [len(range(first, queries, len(HONEST))) for first in range(len(HONEST))]
    run, data = set_up(folder, keys, shares[0])
    options = (
        "--cert server.pem --key server.key --tokens tokens --state state "
        f"--budget {shares[0]} --idle-timeout {arguments.idle_timeout} --max-streams {STREAMS}"
    )
    with (
        serving([*data, *options.split()], folder) as (run.address, process),
        ThreadPoolExecutor(len(HONEST) + len(NUISANCES)) as pool,
    ):
        started = time.monotonic()
        pests = {nuisance.__name__: pool.submit(pester, run, nuisance) for nuisance in NUISANCES}
        honest = [
            pool.submit(ask_honestly, run, *each) for each in zip(HONEST, shares, strict=True)
        ]
        try:
            unfinished = set(honest)
            while unfinished and time.monotonic() - started < arguments.seconds:
                unfinished = wait(honest, timeout=0.02).not_done
                run.memory.append((len(run.answered), process.memory_info().rss / 1e6))
        finally:
            run.over.set()
        seconds = time.monotonic() - started
        for client in honest:
            client.result()
        endings = {name: dict(pest.result()) for name, pest in pests.items()}

    print(f"{keys} key, {run.plan.tokens} tokens a query")
    print(f"  answered         {len(run.answered):,} of {queries:,} in {seconds:.0f} s")
    print(f"  honest failures  {len(run.failures)}")
    print(f"  wrong answers    {len(run.wrong)}")
    for name, counts in endings.items():
        print(f"  {name:<16} {counts}")
    print("  queries  resident MB")
    for tenth in range(11):
        done, size = min(run.memory, key=lambda sample: abs(sample[0] - tenth * queries / 10))
        print(f"  {done:>7,}  {size:11.1f}")
    print(f"  growth           {growth(run.memory, queries):+.1f} MB", flush=True)
    return faults(run, queries, process.returncode, arguments.most_growth)


def faults(run: Run, queries: int, status: int, most_growth: float) -> list[str]:
    with contextlib.closing(sqlite3.connect(run.folder / "state")) as state:
        charged = dict(state.execute("SELECT client, used FROM totals"))
    charged.pop("client:hang_up_late", None)
    answered = collections.Counter(f"client:{name}" for name in run.answered)
    log = (run.folder / "log").read_text()
    checks = {
        "not every query was answered": len(run.answered) == queries,
        "some answers were wrong": not run.wrong,
        "the charges differ from the answers": charged == answered,
        "the server logged a failure": "Traceback" not in log and '"failed' not in log,
        "the server did not stop cleanly": status == 0,
        "the server's memory did not stay flat": growth(run.memory, queries) <= most_growth,
    }
    return sorted(set(run.failures)) + [fault for fault, holds in checks.items() if not holds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--queries", type=int, default=1000, help="honest queries in all")
    parser.add_argument("--keys", choices=("fresh", "prepared", "both"), default="both")
    parser.add_argument("--seconds", type=float, default=600, help="when to give up a run")
    parser.add_argument("--idle-timeout", type=float, default=IDLE_SECONDS, help="the server's")
    parser.add_argument("--most-growth", type=float, default=MOST_GROWTH_MB, help="in MB")
    arguments, found = parser.parse_args(), []
    if arguments.queries < 4 * len(HONEST) or arguments.seconds <= 0:
        parser.error(f"give at least {4 * len(HONEST)} queries, and some time")
    for keys in ("fresh", "prepared") if arguments.keys == "both" else (arguments.keys,):
        with tempfile.TemporaryDirectory() as folder:
            found += [f"{keys}: {fault}" for fault in soak(Path(folder), keys, arguments)]
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
