"""Runs a plan in the clear on a user's own rows and queries, and marks it against brute force.

The hashes are the plan's own, from its seed, so each query hits the tokens that it would hit
through the protocol. Only the cryptography is left out, which changes no answer.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.metrics.neighbours import nearest_gaps
from dsh_psi.plan.contests import merge_rows
from dsh_psi.plan.plan import Plan, require_plan
from dsh_psi.plan.tables import digests, keep_chances, tables_of
from dsh_psi.rows import Array, Floats, Ints, Rows

_VALUES_AT_ONCE = 1 << 21
_PROBES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Counts of queries, sorted by whether their nearest row is near, far or in between."""

    near: int
    missed: int
    far: int
    false_matches: int
    between: int
    between_matched: int
    # Under a `rows` plan: the rows that sealing would merge into another's group, and the mean
    # chance of missing a row at `near`, given the tables that these rows take from each other.
    merged_rows: int | None
    miss_on_these_rows: float | None
    # For each query: the distance or similarity of its nearest row, and its answer.
    nearest: Floats = field(repr=False)
    matches: Array = field(repr=False)


def evaluate_plan(
    plan: Plan, rows: object, queries: object, *, progress: Callable[[int], None] | None = None
) -> Evaluation:
    """How `plan` would answer `queries` against the server's `rows`.

    `progress` is told each further number of rows or queries that has been hashed.
    """
    require_plan(plan)
    request = plan.request
    metric = request.named_metric
    held = plan.check(rows)
    asked = plan.check(queries)
    if not len(held) or not len(asked):
        raise InputError("an evaluation needs at least one row and one query")
    if len(held) > request.rows:
        raise InputError(f"there are {len(held):,} rows, but the plan allows {request.rows:,}")
    report = progress or (lambda steps: None)

    server = _ClearSet(plan, held, report)
    # The server's coins are secret in a real query. Here they repeat, so that the counts do.
    coins = np.random.default_rng(0)
    batches = _probe_digests(plan, asked, report)
    matches = np.concatenate([server.answer(probes, coins) for probes in batches])

    gaps = nearest_gaps(metric, asked, held)
    near = gaps <= request.near_gap
    far = gaps >= request.far_gap
    between = ~near & ~far
    by_row = plan.mode.counts_by_row
    return Evaluation(
        near=int(near.sum()),
        missed=int((near & ~matches).sum()),
        far=int(far.sum()),
        false_matches=int((far & matches).sum()),
        between=int(between.sum()),
        between_matched=int((between & matches).sum()),
        merged_rows=int((server.groups != np.arange(len(held))).sum()) if by_row else None,
        miss_on_these_rows=float(plan.miss_after_losing(server.lost).mean()) if by_row else None,
        nearest=metric.from_gap(gaps),
        matches=matches,
    )


class _ClearSet:
    """The server's tokens and their groups, as a sealed set has them but with nothing hidden."""

    def __init__(self, plan: Plan, rows: Rows, report: Callable[[int], None]) -> None:
        self._plan = plan
        # As (tables, rows), and then sorted within each table.
        self._tokens = np.empty((plan.tables, len(rows)), np.uint64)
        step = max(1, _VALUES_AT_ONCE // max(plan.tables * plan.hashes, plan.request.dim))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            self._tokens[:, start : start + step] = digests(tables_of(plan).values(batch)).T
            report(len(batch))
        self.lost = np.zeros(len(rows), np.int64)
        if plan.mode.counts_by_row:
            self.groups = np.arange(len(rows))
            # A stable sort puts the winner of a token first among those that share it.
            self._owners = np.argsort(self._tokens, axis=1, kind="stable")
            self._tokens.sort(axis=1)
            losing, lost = merge_rows(*self._contests(), self.groups, plan.tables)
            self.lost[losing] = lost
        else:
            self.groups = np.zeros(len(rows), np.int64)
            self._owners = np.broadcast_to(np.int64(0), self._tokens.shape)
            self._tokens.sort(axis=1)

    def _contests(self) -> tuple[Ints, Ints]:
        """The loser and the winner of every lost token."""
        losers = []
        winners = []
        for tokens, owners in zip(self._tokens, self._owners, strict=True):
            repeats = 1 + np.flatnonzero(tokens[1:] == tokens[:-1])
            losers.append(owners[repeats])
            winners.append(owners[np.searchsorted(tokens, tokens[repeats])])
        return np.concatenate(losers), np.concatenate(winners)

    def answer(self, probes: Array, coins: np.random.Generator) -> Array:
        """Whether each query matches, from its `probes` as (queries, tables, probes)."""
        rows = len(self.groups)
        keep = keep_chances(self._plan)
        # Each hit as one number, which names its query and its group.
        hits = []
        for table, tokens in enumerate(self._tokens):
            places = np.searchsorted(tokens, probes[:, table]).clip(max=rows - 1)
            query, probe = np.nonzero(tokens[places] == probes[:, table])
            kept = coins.random(len(probe)) < keep[table, probe]
            group = self.groups[self._owners[table, places[query, probe]]]
            hits.append((query * rows + group)[kept])
        pairs, counts = np.unique(np.concatenate(hits), return_counts=True)
        return np.isin(np.arange(len(probes)), pairs[counts >= self._plan.threshold] // rows)


def _probe_digests(plan: Plan, queries: Rows, report: Callable[[int], None]) -> Iterator[Array]:
    """In large batches, so that each table is searched for many probes while it is in the cache."""
    step = max(1, _VALUES_AT_ONCE // (plan.probes * plan.hashes))
    batch_size = max(1, _PROBES_AT_ONCE // plan.probes)
    for first in range(0, len(queries), batch_size):
        batch = queries[first : first + batch_size]
        parts = (batch[start : start + step] for start in range(0, len(batch), step))
        yield np.concatenate([digests(tables_of(plan).probes(part)) for part in parts])
        report(len(batch))
