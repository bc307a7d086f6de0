"""Runs a plan in the clear on a user's own rows and queries, and marks it against brute force."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.metrics.neighbours import nearest_gaps
from dsh_psi.plan.clear_set import ClearSet
from dsh_psi.plan.crowding import Crowding, crowding_of, source_of
from dsh_psi.plan.plan import Plan, require_plan
from dsh_psi.rows import Array, Floats


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Counts of queries, sorted by whether their nearest row is near, far or in between.

    Of the `near` queries so many were `missed`, of the `far` ones so many were `false_matches`, and
    of those `between` so many are `between_matched`. Where hits are counted by row, `merged_rows`,
    `miss_on_these_rows` and `crowding` are the `merged`, `miss` and `crowding` that sealing would
    report. For each query, `nearest` has the distance or similarity of its nearest row, and
    `matches` its answer.
    """

    near: int
    missed: int
    far: int
    false_matches: int
    between: int
    between_matched: int
    merged_rows: int | None
    miss_on_these_rows: float | None
    crowding: Crowding | None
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

    server = ClearSet(plan, held, progress=progress or (lambda steps: None))
    matches = np.isin(np.arange(len(asked)), server.matches(asked).queries)
    merged_rows = miss = crowding = None
    if sharing := server.sharing:
        merged_rows = sharing.displaced_rows
        crowding = crowding_of(plan, sharing, source_of(held))
        miss = crowding.no_match if crowding else float(sharing.misses(plan).mean())

    gaps = nearest_gaps(metric, asked, held)
    near = gaps <= request.near_gap
    far = gaps >= request.far_gap
    between = ~near & ~far
    return Evaluation(
        near=int(near.sum()),
        missed=int((near & ~matches).sum()),
        far=int(far.sum()),
        false_matches=int((far & matches).sum()),
        between=int(between.sum()),
        between_matched=int((between & matches).sum()),
        merged_rows=merged_rows,
        miss_on_these_rows=miss,
        crowding=crowding,
        nearest=metric.from_gap(gaps),
        matches=matches,
    )
