"""The indexes beside faiss and beside ordinary LSH. Prints Markdown tables.

    pip install faiss-cpu psutil threadpoolctl
    python benchmarks/index.py [--quick] [--only PART] [--embeddings FOLDER]

Everything runs on one thread, and times are CPU time. The data is made here, unless FOLDER gives
embeddings as server.npy and queries.npy. The last lines say which targets were met.
"""

import argparse
import dataclasses
import itertools
import math
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

from dsh_psi.index import Index, SearchResults, build_index
from dsh_psi.index.index import state_of
from dsh_psi.index.keys import Hasher
from dsh_psi.index.plan import IndexClass, IndexPlan
from dsh_psi.plan.probes import probe_chances, smallest_classes
from dsh_psi.rows import Array
from harness import Checks, hardware, report
from index_data import (
    RADIUS,
    around,
    clustered_data,
    embedding_data,
    folder_data,
    random_data,
    random_rows,
)

RECALL = 0.9
THRESHOLDS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)
CROWDS = 3
CROWD_COSINES = (0.99, 1.0)
ANNULI = ((0.8, 0.9), (0.7, 0.8))
REPEATS = 3
SEED = bytes(32)


@dataclasses.dataclass(frozen=True)
class Race:
    """One threshold. Times are milliseconds a query."""

    index: Index
    build_seconds: float
    # The pairs that the flat search reports.
    truth: Array
    flat_ms: float
    own_ms: float
    recall: float
    recall_at_edge: float
    ivf_ms: float
    ivf_recall: float
    ivf_probes: int


def timed(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def pairs(offsets: Array, rows: Array) -> Array:
    return np.arange(len(offsets) - 1).repeat(np.diff(offsets).astype(np.int64)) << 32 | rows


def recall_of(offsets: Array, rows: Array, truth: Array) -> float:
    return float(np.isin(truth, pairs(offsets, rows)).mean())


def fetches(results: SearchResults) -> Array:
    return results.candidates + results.duplicates


def likeliest_first(plan: IndexPlan) -> IndexPlan:
    """Ordinary multi-probe LSH on the same tables, with the same recall at the outer bound."""
    edge = np.array([plan.band.outer_gap])
    counts, sizes = smallest_classes(plan.hash.bands, plan.hashes, 128)
    chances = probe_chances(plan.hash.law(edge), plan.hash.bands, counts)[0]
    lacking = plan.fetches(edge)[0]
    classes = []
    for best in np.argsort(-chances):
        if lacking > 0:
            probes = int(min(plan.tables * sizes[best], math.ceil(lacking / chances[best])))
            classes.append(IndexClass(tuple(counts[best].tolist()), probes))
            lacking -= probes * chances[best]
    return dataclasses.replace(plan, classes=tuple(classes))


def textbook(plan: IndexPlan) -> IndexPlan:
    """Ordinary LSH with the same hash and recall: one probe a table, and so many more tables."""
    chance = plan.hash.law(np.array([plan.band.outer_gap]))[0, 0] ** plan.hashes
    fetched = dataclasses.replace(plan, sieve=None).least_recall()
    tables = math.ceil(math.log1p(-fetched) / math.log1p(-chance))
    own_token = (plan.hashes,) + (0,) * (len(plan.hash.bands) - 1)
    return dataclasses.replace(plan, tables=tables, classes=(IndexClass(own_token, tables),))


def ordinary_lsh(index: Index) -> Index:
    hashing = state_of(index).hashing
    ordinary = dataclasses.replace(hashing, plan=likeliest_first(hashing.plan))
    return Index(dataclasses.replace(state_of(index), hashing=ordinary))


def fetches_per_reported_row(plan: IndexPlan, rows: Array, queries: Array, truth: Array) -> float:
    """Counts the probes that hit each row in range, so that no other row needs hashing."""
    hasher = Hasher(plan, SEED)
    hits = []
    for query, probe_keys in enumerate(hasher.probe_keys(queries)):
        if len(in_range := truth[truth >> 32 == query] & 0xFFFFFFFF):
            row_keys = hasher.row_keys(rows[in_range])[hasher.probe_tables]
            hits.extend((row_keys == probe_keys[:, None]).sum(axis=0))
    return sum(hits) / np.count_nonzero(hits)


class Peers:
    """faiss's flat search, and its IVF with √n lists, over the same rows."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self.flat = faiss.IndexFlatIP(rows.shape[1])
        self.flat.add(rows)
        layout = f"IVF{round(math.sqrt(len(rows)))},Flat"
        self.ivf = faiss.index_factory(rows.shape[1], layout, faiss.METRIC_INNER_PRODUCT)
        self.ivf.cp.max_points_per_centroid = 64
        self.ivf_build_seconds = timed(lambda: (self.ivf.train(rows), self.ivf.add(rows)))
        self._homes = self.ivf.quantizer.search(rows, 1)[1][:, 0]

    def fit_ivf(self, queries: Array, truth: Array, recall: float) -> None:
        """Have IVF probe the fewest lists that reach `recall` on these very queries."""
        # A row is found once its list is probed, so one ranking of the lists settles every nprobe.
        _, ranking = self.ivf.quantizer.search(queries, self.ivf.nlist)
        ranks = np.argsort(ranking, axis=1)[truth >> 32, self._homes[truth & 0xFFFFFFFF]]
        self.ivf.nprobe = int(np.quantile(ranks, recall, method="inverted_cdf")) + 1


def race(peers: Peers, queries: Array, radius: float) -> Race | None:
    """None if no row is in range, since there is then no recall for IVF to match."""
    offsets, cosines, found = peers.flat.range_search(queries, radius)
    truth = pairs(offsets, found)
    if len(truth) == 0:
        return None

    start = time.process_time()
    index = build_index(peers.rows, "cosine", within=radius, recall=RECALL, seed=SEED)
    build_seconds = time.process_time() - start
    results = index.search(queries)
    recall = recall_of(results.offsets, results.rows, truth)
    at_edge = truth[cosines < cosines.min() + 0.01]

    # A scan misses nothing, and IVF could match that only by probing nearly all of its lists.
    peers.fit_ivf(queries, truth, recall if index.method == "hash" else RECALL)
    ivf_offsets, _, ivf_found = peers.ivf.range_search(queries, radius)
    # The three take turns, so that a busy spell on the machine slows them alike.
    searches = (
        lambda: peers.flat.range_search(queries, radius),
        lambda: peers.ivf.range_search(queries, radius),
        lambda: index.search(queries),
    )
    rounds = [[timed(search) for search in searches] for _ in range(REPEATS)]
    flat_ms, ivf_ms, own_ms = 1e3 * np.median(rounds, axis=0) / len(queries)
    return Race(
        index=index,
        build_seconds=build_seconds,
        truth=truth,
        flat_ms=flat_ms,
        own_ms=own_ms,
        recall=recall,
        recall_at_edge=recall_of(results.offsets, results.rows, at_edge),
        ivf_ms=ivf_ms,
        ivf_recall=recall_of(ivf_offsets, ivf_found, truth),
        ivf_probes=peers.ivf.nprobe,
    )


def thresholds(name: str, rows: Array, queries: Array, has_targets: bool) -> Checks:
    peers = Peers(rows)
    print(f"\n{name}: {len(rows):,} rows of {rows.shape[1]}. Speeds are multiples of flat's.\n")
    print(
        "| cosine | rows in range | flat, ms a query | dsh-psi | speed | recall | memory "
        f"| IVF's speed | recall | lists of {peers.ivf.nlist} |"
    )
    print("|---" * 10 + "|")
    checks = []
    for radius in THRESHOLDS:
        run = race(peers, queries, radius)
        if run is None:
            continue
        over_flat = run.flat_ms / run.own_ms
        over_ivf = run.ivf_ms / run.own_ms
        print(
            f"| {radius} | {len(run.truth) / len(queries):.1f} | {run.flat_ms:.2f} "
            f"| {run.index.method} | {over_flat:.2f} | {run.recall:.3f} "
            f"| {run.index.memory / rows.nbytes:.0%} | {run.flat_ms / run.ivf_ms:.2f} "
            f"| {run.ivf_recall:.3f} | {run.ivf_probes} |",
            flush=True,
        )
        where = f"embeddings at cosine {radius}"
        checks.append((f"recall {run.recall:.3f} ≥ {RECALL}, {where}", run.recall >= RECALL))
        if has_targets:
            checks.append((f"{over_flat:.2f} ≥ 1 times as fast as flat, {where}", over_flat >= 1))
        if has_targets and radius == RADIUS:
            checks.append((f"{over_ivf:.2f} > 1 times as fast as IVF, {where}", over_ivf > 1))
    return checks


def range_reporting(name: str, rows: Array, queries: Array, is_largest: bool) -> Checks:
    peers = Peers(rows)
    run = race(peers, queries, RADIUS)
    index = run.index
    print(f"\nRange reporting, {name} data, {len(run.truth) / len(queries):.0f} rows in range.")
    print(f"{index}.\n")
    print("| | ms a query | times as fast as flat | recall | build, s |\n|---|---|---|---|---|")
    ivf_label = f"faiss IVF, {run.ivf_probes} of {peers.ivf.nlist} lists"
    for label, ms, reached, seconds in (
        ("faiss flat", run.flat_ms, 1, 0),
        (ivf_label, run.ivf_ms, run.ivf_recall, peers.ivf_build_seconds),
        ("dsh-psi", run.own_ms, run.recall, run.build_seconds),
    ):
        print(f"| {label} | {ms:.3f} | {run.flat_ms / ms:.1f} | {reached:.3f} | {seconds:.1f} |")
    print(f"\nRecall within 0.01 of the bound: {run.recall_at_edge:.3f}.")
    print(f"Tables and sketches take {index.memory / rows.nbytes:.0%} of the vectors' memory.")

    where = f"{len(rows):,} {name} rows"
    checks = [
        (f"recall {run.recall:.3f} ≥ {RECALL}, {where}", run.recall >= RECALL),
        (f"tables no larger than the vectors, {where}", index.memory <= rows.nbytes),
    ]
    if index.method == "hash":
        plan = state_of(index).hashing.plan
        own, probing, plain = (
            fetches_per_reported_row(each, rows, queries[:50], run.truth)
            for each in (plan, likeliest_first(plan), textbook(plan))
        )
        print(
            f"Fetches of a reported row: {own:.2f}. Ordinary LSH: {plain:.2f} with one probe into "
            f"each of {textbook(plan).tables} tables, {probing:.2f} with multi-probe on our tables."
        )
        checks.append((f"{own:.2f} ≤ 5 fetches of a reported row, {where}", own <= 5))
    if is_largest:
        ratio = run.flat_ms / run.own_ms
        checks.append((f"{ratio:.1f} ≥ 10 times as fast as faiss flat, {where}", ratio >= 10))
    return checks


def annulus(
    band: tuple[float, float], others: int, crowd: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Prints a line of the table. Returns how many times fewer fetches and candidates we make."""
    queries = random_rows(CROWDS, rng)
    planted = around(queries.repeat(100, axis=0), band, rng)
    crowds = around(queries.repeat(crowd, axis=0), CROWD_COSINES, rng)
    rows = np.concatenate([planted, crowds, random_rows(others, rng)])
    index = build_index(rows, "cosine", between=band, recall=RECALL, method="hash", seed=SEED)
    exact = index.search(queries, exact=True)
    truth = pairs(exact.offsets, exact.rows)
    costs = []
    for label, each in (("ordinary LSH, then a filter", ordinary_lsh(index)), ("dsh-psi", index)):
        results = each.search(queries)
        seconds = statistics.median(timed(lambda each=each: each.search(queries)) for _ in range(5))
        costs.append((fetches(results).mean(), results.candidates.mean()))
        print(
            f"| {band[0]} to {band[1]} | {others:,} | {label} | {costs[-1][0]:,.0f} "
            f"| {costs[-1][1]:,.0f} | {1e3 * seconds / CROWDS:.2f} "
            f"| {recall_of(results.offsets, results.rows, truth):.3f} |"
        )
    return costs[0][0] / costs[1][0], costs[0][1] / costs[1][1]


def annuli(sizes: list[int], crowd: int, has_targets: bool) -> Checks:
    print(f"\nAnnulus search among {crowd:,} near-duplicates of each query, means of {CROWDS}.\n")
    print("| cosines | other rows | | fetches | distinct candidates | ms a query | recall |")
    print("|---|---|---|---|---|---|---|")
    checks = []
    for band, size in itertools.product(ANNULI, sizes):
        ratios = annulus(band, size, crowd, np.random.default_rng(0))
        where = f"cosine {band[0]} to {band[1]}, {size:,} other rows"
        for what, ratio in zip(("fetches", "distinct candidates"), ratios, strict=True):
            checks.append((f"{ratio:,.0f} ≥ 100 times fewer {what}, {where}", ratio >= 100))
    return checks if has_targets else []


def main() -> None:
    parts = ("embeddings", "random", "clustered", "annulus")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a small run, with no speed targets")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="the parts to run")
    parser.add_argument("--rows", nargs="+", type=int, help="sizes of the made data")
    parser.add_argument("--embeddings", type=Path, metavar="FOLDER", help="real ones, to use")
    options = parser.parse_args()
    has_targets = not options.quick
    sizes = options.rows or ([20_000] if options.quick else [10**5, 10**6])
    queries = 200 if options.quick else 1000
    print(f"{hardware('faiss-cpu')}. One thread, {queries:,} queries, medians of {REPEATS} runs.")

    checks = []
    if "embeddings" in options.only:
        rng = np.random.default_rng(0)
        if options.embeddings:
            data = folder_data(options.embeddings, queries, rng)
        else:
            data = embedding_data(sizes[0], queries, rng)
        checks += thresholds(str(options.embeddings or "Made embeddings"), *data, has_targets)
    makers = {"random": random_data, "clustered": clustered_data}
    for size, name in itertools.product(sizes, makers):
        if name in options.only:
            data = makers[name](size, queries, np.random.default_rng(0))
            checks += range_reporting(name, *data, is_largest=size == 10**6)
    if "annulus" in options.only:
        checks += annuli(sizes, 5_000 if options.quick else 10**5, has_targets)
    report(checks)


if __name__ == "__main__":
    with threadpool_limits(1):
        faiss.omp_set_num_threads(1)
        # Else faiss skips its fast matrix product for all but the largest batches.
        faiss.cvar.distance_compute_blas_threshold = 1
        main()
