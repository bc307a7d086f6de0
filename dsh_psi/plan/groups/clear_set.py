"""The server's tokens and their groups as a sealed set has them, but with nothing hidden.

Each query hits the tokens that it would hit through the protocol. Only the cryptography is left
out, which changes no answer.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dsh_psi.plan.groups.sharing import Claims, Rule, Sharing, number_shared, settle
from dsh_psi.plan.plan import Plan
from dsh_psi.plan.tables import SeededTables, digests, keep_chances, tables_of
from dsh_psi.rows import Array, Ints, Rows

_VALUES_AT_ONCE = 1 << 21
_PROBES_AT_ONCE = 1 << 22


@dataclass(frozen=True, repr=False)
class Matches:
    """Query `queries[i]` has `hits[i]` in group `groups[i]`. By query, and then most hits first."""

    queries: Ints
    groups: Ints
    hits: Ints

    @classmethod
    def ranked(cls, pairs: Ints, hits: Ints, groups: int) -> "Matches":
        """Each of the `pairs` is a query's number times the number of `groups`, plus its group."""
        asking, matched = np.divmod(pairs, groups)
        order = np.lexsort((-hits, asking))
        return cls(asking[order], matched[order], hits[order])


class ClearSet:
    """`tables` are the plan's own unless given. `progress` is told of hashed rows and queries."""

    def __init__(
        self,
        plan: Plan,
        rows: Rows,
        *,
        tables: SeededTables | None = None,
        rule: Rule = Rule.LISTING,
        progress: Callable[[int], None] = lambda steps: None,
    ) -> None:
        self._plan = plan
        self._tables = tables or tables_of(plan)
        self._progress = progress
        # As (tables, rows), and then sorted within each table.
        self._tokens = np.empty((plan.tables, len(rows)), np.uint64)
        step = max(1, _VALUES_AT_ONCE // max(plan.tables * plan.hashes, plan.request.dim))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            self._tokens[:, start : start + step] = digests(self._tables.values(batch)).T
            progress(len(batch))
        # None where all hits are pooled, so that no row loses by sharing a token.
        self.sharing: Sharing | None = None
        if plan.mode.counts_by_row:
            self._groups = np.argsort(self._tokens, axis=1)
            self._tokens.sort(axis=1)
            self.sharing = self._settle(rule)
        else:
            self._groups = np.broadcast_to(np.int64(0), self._tokens.shape)
            self._tokens.sort(axis=1)

    def _settle(self, rule: Rule) -> Sharing:
        """Puts the group of each token in the place of its row."""
        tokens = self._tokens
        repeats = np.pad(tokens[:, 1:] == tokens[:, :-1], [(0, 0), (1, 0)])
        is_shared, numbers, shared = number_shared(repeats)
        claims = Claims(0, tokens.shape[1], self._groups[is_shared], numbers)
        held = np.full(tokens.shape[1], self._plan.tables)
        sharing = settle(self._plan, rule, shared, lambda: [claims], held)
        for rows in self._groups:
            rows[:] = sharing.of_row[rows]
        self._groups[is_shared] = sharing.of_shared[numbers]
        return sharing

    def matches(self, queries: Rows) -> Matches:
        # The server's coins are secret in a real query. Here they repeat, so that the counts do.
        coins = np.random.default_rng(0)
        rows = self._tokens.shape[1]
        found = []
        for first, probes in self._probe_digests(queries):
            pairs, hits = np.unique(self._hits(probes, coins), return_counts=True)
            found.append(np.stack([first * rows + pairs, hits])[:, hits >= self._plan.threshold])
        pairs, hits = np.concatenate(found, axis=1)
        return Matches.ranked(pairs, hits, rows)

    def _hits(self, probes: Array, coins: np.random.Generator) -> Ints:
        """Each hit as one number, which names its query and its group."""
        rows = self._tokens.shape[1]
        keep = keep_chances(self._plan)
        hits = []
        for table, tokens in enumerate(self._tokens):
            places = np.searchsorted(tokens, probes[:, table]).clip(max=rows - 1)
            query, probe = np.nonzero(tokens[places] == probes[:, table])
            kept = coins.random(len(probe)) < keep[table, probe]
            hits.append((query * rows + self._groups[table, places[query, probe]])[kept])
        return np.concatenate(hits)

    def _probe_digests(self, queries: Rows) -> Iterator[tuple[int, Array]]:
        """Each batch's first query, and its probes as (queries, tables, probes).

        Batches are large, so that each table is searched for many probes while it is in the cache.
        """
        plan = self._plan
        step = max(1, _VALUES_AT_ONCE // (plan.probes * plan.hashes))
        batch_size = max(1, _PROBES_AT_ONCE // plan.probes)
        for first in range(0, len(queries), batch_size):
            batch = queries[first : first + batch_size]
            parts = (batch[start : start + step] for start in range(0, len(batch), step))
            yield first, np.concatenate([digests(self._tables.probes(part)) for part in parts])
            self._progress(len(batch))
