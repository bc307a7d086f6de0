"""What sealing and updating tell the set's owner. Nothing of it reaches a client."""

from dataclasses import dataclass

import numpy as np

from dsh_psi.plan.plan import Plan
from dsh_psi.sets.sealed.part import SealedPart

# A row is weak if it is missed this many times as often as the plan allows.
WEAKNESS = 3


@dataclass(frozen=True)
class SealReport:
    """How the rows fared. Only under a rows plan do they compete for tokens.

    `merged` rows were so like an earlier one that they share its group, and `largest_group` counts
    the rows in the largest. `miss` is the chance that a query at `near` misses the mean row, and
    the `weak` rows are those for which it is over three times ε. `dropped` rows lost a token for
    which the set had no room. A client downloads `download_bytes`.
    """

    rows: int
    merged: int
    largest_group: int
    weak: tuple[int, ...]
    dropped: int
    miss: float
    download_bytes: int


@dataclass(frozen=True)
class UpdateReport:
    """What an update found. A `changed` row kept its label or its vector, but not both.

    A client with the version before fetches `fetch_bytes`. `resealed` is None unless the base had
    to be sealed again. If nothing differed, no version was made and `fetch_bytes` is 0.
    """

    version: int
    added: int
    changed: int
    removed: int
    fetch_bytes: int
    resealed: SealReport | None


def report_on(plan: Plan, part: SealedPart, download_bytes: int) -> SealReport:
    groups = part.contests.groups
    lost = part.contests.lost + np.bincount(part.dropped, minlength=len(groups))
    misses = plan.miss_after_losing(np.arange(lost.max() + 1))[lost]
    return SealReport(
        rows=len(groups),
        merged=int((groups != np.arange(len(groups))).sum()),
        largest_group=int(np.bincount(groups).max()),
        weak=tuple(np.flatnonzero(misses > WEAKNESS * plan.request.epsilon).tolist()),
        dropped=len(np.unique(part.dropped)),
        miss=float(misses.mean()),
        download_bytes=download_bytes,
    )
