"""Data at known distances, and the brute force that the indexes are held to."""

import functools
from dataclasses import dataclass

import numpy as np

from dsh_psi.index import build_index
from dsh_psi.metrics import metric_named
from dsh_psi.rows import concatenate

SEED = bytes(range(32))


@dataclass(frozen=True)
class Case:
    metric: str
    dim: int
    # In the plain unit: equal rows, then the inner and outer bounds of the annulus.
    same: float
    inner: float
    outer: float

    def __str__(self):
        return self.metric

    def around(self, centre, value, count, rng):
        metric = metric_named(self.metric)
        return metric.rows_around(centre, float(metric.to_gap(value)), count, rng)

    def random_rows(self, count, rng):
        metric = metric_named(self.metric)
        return concatenate([metric.random_row(self.dim, rng) for _ in range(count)])


CASES = [
    Case("cosine", 32, 1, 0.9, 0.8),
    Case("euclidean", 32, 0, 1.5, 2),
    Case("geo", 2, 0, 20, 30),
    Case("hamming", 100, 0, 10, 14),
    Case("jaccard", 0, 1, 0.8, 0.7),
]
COSINE, EUCLIDEAN, GEO, HAMMING, JACCARD = CASES


@functools.cache
def data(case):
    """60 queries, and rows from on top of each out to twice the outer bound."""
    rng = np.random.default_rng(1)
    queries = case.random_rows(60, rng)
    values = [case.same, (case.same + case.inner) / 2, case.inner, (case.inner + case.outer) / 2]
    values += [case.outer, case.outer, 2 * case.outer - case.same]
    near = [case.around(queries[i : i + 1], v, 1, rng) for i in range(60) for v in values]
    return concatenate([*near, case.random_rows(180, rng)]), queries


@functools.cache
def built(case, kind, method="hash"):
    """Shared between tests, so never added to."""
    band = {"within": case.outer} if kind == "range" else {"between": (case.inner, case.outer)}
    rows, _ = data(case)
    ids = [f"r{row}" for row in range(len(rows))]
    return build_index(rows, case.metric, **band, ids=ids, method=method, seed=SEED)


def brute_force(index, rows, queries):
    """The distance of each (query, row) in the index's band."""
    values = metric_named(index.metric).measure_all(queries, rows)
    low, high = index.bounds
    slack = 1e-11 * max(abs(low), abs(high))
    inside = np.argwhere((values >= low - slack) & (values <= high + slack))
    return {(query, row): values[query, row] for query, row in inside.tolist()}


def found(results):
    return {
        (query, each.row): each.distance
        for query, neighbors in enumerate(results)
        for each in neighbors
    }
