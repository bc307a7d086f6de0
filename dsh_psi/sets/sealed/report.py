"""What sealing and updating tell the set's owner. Nothing of it reaches a client."""

from dataclasses import dataclass

import numpy as np

from dsh_psi.defaults import DEFAULT_MAX_MATCHES
from dsh_psi.plan.crowding import Crowding, crowding_of
from dsh_psi.plan.plan import Plan
from dsh_psi.plan.sharing import Sharing
from dsh_psi.sets.sealed.job import SealingJob
from dsh_psi.sets.sealed.part import SealedPart

# A row is weak if it is missed this many times as often as the plan allows.
WEAKNESS = 3


@dataclass(frozen=True)
class SealReport:
    """How so many `rows` fared. Only where hits are counted by row do they compete for tokens.

    `merged` rows have most of their tokens in the group of a near-duplicate, and `largest_group`
    counts the rows that are listed under the fullest group. `miss` is the chance that a query at
    `near` misses the mean row, and the `weak` rows are those for which it may be over three times
    ε. `dropped` rows lost a token for which the set had no room. A client downloads
    `download_bytes`. `crowding` is None unless the rows crowd each other. It then has the measured
    shares `no_match`, `label_missing` and `far_label` of so many `queries` at `near`.
    """

    rows: int
    merged: int
    largest_group: int
    weak: tuple[int, ...]
    dropped: int
    miss: float
    download_bytes: int
    crowding: Crowding | None = None


@dataclass(frozen=True)
class UpdateReport:
    """The rows that were `added` and `removed`. A `changed` one kept its label or its vector.

    A client with the version before fetches `fetch_bytes`. `resealed` is None unless the base had
    to be sealed again. In a dry run, or if nothing differed, `version` is the one that the set had
    and `fetch_bytes` is 0.
    """

    version: int
    added: int
    changed: int
    removed: int
    fetch_bytes: int
    resealed: SealReport | None


def measured_crowding(job: SealingJob, sharing: Sharing) -> Crowding | None:
    max_matches = job.labelling.max_matches if job.labelling else DEFAULT_MAX_MATCHES
    return crowding_of(job.plan, sharing, job.rows, job.rule, max_matches)


def report_on(
    plan: Plan, part: SealedPart, crowding: Crowding | None, download_bytes: int
) -> SealReport:
    sharing = part.sharing
    rows = len(sharing.kept)
    misses = sharing.misses(plan, np.bincount(part.dropped, minlength=rows))
    return SealReport(
        rows=rows,
        merged=sharing.displaced_rows,
        largest_group=int(np.bincount(sharing.listings["host"]).max()),
        weak=tuple(np.flatnonzero(misses > WEAKNESS * plan.request.epsilon).tolist()),
        dropped=len(np.unique(part.dropped)),
        miss=crowding.no_match if crowding else float(misses.mean()),
        download_bytes=download_bytes,
        crowding=crowding,
    )
