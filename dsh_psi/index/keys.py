"""From rows to 32-bit keys: one for each table for a stored row, one for each probe for a query.

A key is a sum of k terms, each a multiply-shift hash of one value. So a query's terms are worked
out once, and every probe is a few additions. Two tokens that share a key cost a wasted candidate
and nothing else.
"""

from collections.abc import Iterator

import numpy as np

from dsh_psi.families.seeds import Stream, derive
from dsh_psi.index.plan import IndexPlan
from dsh_psi.index.tables import Keys
from dsh_psi.rows import Rows

_TERMS_AT_ONCE = 1 << 18


class Hasher:
    """The hashes and probes that a seed gives for a plan. Saved indexes depend on every step."""

    def __init__(self, plan: IndexPlan, seed: bytes) -> None:
        self._shape = (plan.tables, plan.hashes)
        self._count = plan.tables * plan.hashes
        self._sample = plan.hash.sample(self._count, derive(seed, "index/hashes"))
        self._factors = Stream(seed, "index/keys").words(self._count, 1) | np.uint64(1)
        self.probe_tables, ranks = plan.draw_probes(seed)
        self._depth = int(ranks.max()) + 1
        # For each of the k places in a key, which of a query's terms each probe puts there.
        hashes = self.probe_tables[:, None] * plan.hashes + np.arange(plan.hashes)
        self._probe_terms = np.ascontiguousarray((hashes * self._depth + ranks).T)

    def row_keys(self, rows: Rows) -> Keys:
        """Each row's key in each table, as (tables, rows)."""
        keys = [
            terms.reshape(-1, *self._shape).sum(axis=2, dtype=np.uint32)
            for terms in self._terms(rows, 1)
        ]
        return np.concatenate(keys).T

    def probe_keys(self, queries: Rows) -> Keys:
        """The keys that each query looks up, as (queries, probes)."""
        terms = np.concatenate(list(self._terms(queries, self._depth)))
        # With the queries along the last axis, each addition below moves whole lines.
        lines = np.ascontiguousarray(terms.reshape(len(queries), -1).T)
        keys = lines.take(self._probe_terms[0], axis=0)
        for chosen in self._probe_terms[1:]:
            keys += lines.take(chosen, axis=0)
        return np.ascontiguousarray(keys.T)

    def _terms(self, rows: Rows, depth: int) -> Iterator[Keys]:
        """Blocks of (rows, tables · k, depth)."""
        height = max(1, _TERMS_AT_ONCE // (self._count * depth))
        for top in range(0, len(rows), height):
            values = self._sample.ranked(rows[top : top + height], depth)
            yield (values.view(np.uint64) * self._factors >> 32).astype(np.uint32)
