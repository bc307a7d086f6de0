"""Estimates with confidence intervals, from samples that are independent only between seeds.

Every array of samples has one row for each seed.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, stdtrit

from dsh_psi.planning.counts import total_variation, view_distribution
from dsh_psi.planning.plan import Plan
from dsh_psi.rows import Array, Ints

# A plan sits just inside its promises, so a lower confidence would fail sound plans.
CONFIDENCE = 0.999

_TAIL = (1 - CONFIDENCE) / 2


@dataclass(frozen=True, order=True)
class Estimate:
    value: float
    low: float
    high: float


def rate(events: Array) -> Estimate:
    """Clopper and Pearson's interval, at the sample size that the spread between seeds implies."""
    share, seeds = float(events.mean()), len(events)
    variance = events.mean(axis=1).var(ddof=1) / seeds
    size = min(events.size, share * (1 - share) / variance) if variance else events.size
    # Korn and Graubard's allowance for a spread that is itself estimated.
    size *= (stdtrit(events.size - 1, _TAIL) / stdtrit(seeds - 1, _TAIL)) ** 2
    yes, no = share * size, (1 - share) * size
    low = betaincinv(yes, no + 1, _TAIL) if yes else 0
    return Estimate(share, float(low), float(betaincinv(yes + 1, no, 1 - _TAIL) if no else 1))


def advantage(plan: Plan, counts: Ints) -> Estimate:
    """How well a client tells two gaps apart, from counts as (seeds, gaps, samples).

    The distance between two histograms would count their noise as leak. So half of the seeds
    choose the best two gaps and the best test, and the other half score it.
    """
    choosing, scoring = counts[::2], counts[1::2]
    views = [
        view_distribution(
            np.bincount(at_gap.ravel(), minlength=plan.tables + 1) / at_gap.size,
            plan.threshold,
            plan.mask,
        )
        for at_gap in choosing.swapaxes(0, 1)
    ]
    first, second = max(
        itertools.combinations(range(len(views)), 2),
        key=lambda pair: total_variation(views[pair[0]], views[pair[1]]),
        default=(0, 0),
    )
    # For each count, the share of the mask's values that make the test say "first".
    below = np.pad(views[first] > views[second] + 1e-15, ((0, 0), (1, 0))).cumsum(axis=1)
    each = np.arange(plan.tables + 1)
    verdicts = (each >= plan.threshold).astype(int)
    says_first = (below[verdicts, each + plan.mask + 1] - below[verdicts, each]) / (plan.mask + 1)
    scores = (says_first[scoring[:, first]] - says_first[scoring[:, second]]).mean(axis=1)
    margin = -stdtrit(len(scores) - 1, _TAIL) * scores.std(ddof=1) / math.sqrt(len(scores))
    return Estimate(*np.clip(scores.mean() + np.array([0, -margin, margin]), 0, 1).tolist())
