"""Puts vectors at exact distances, and judges sampled hit counts against a curve."""

from fractions import Fraction

import numpy as np
from scipy.stats import binom

SEED = bytes(range(32))
# Hamming distances suit any dimension that 8 divides.
POINTS = {
    "sphere": [-1, -0.6, 0, 0.4, 0.85, 1],
    "hamming": [0, 0.125, 0.375, 0.5, 0.75, 1],
    "normed": [0, 0.3, 1, 3, 15],
    "sets": [0, 0.2, 0.5, 0.9, 1],
}


def vectors_at(space, points):
    """A batch of one vector, and a batch with one vector at each of `points` from it."""
    rng = np.random.default_rng(1)
    points = np.asarray(points, float)[:, None]
    if space.kind == "sphere":
        x, aside = np.linalg.qr(rng.standard_normal((space.dim, 2)))[0].T
        return [x], points * x + np.sqrt(1 - points**2) * aside
    if space.kind == "hamming":
        x = rng.integers(0, 2, space.dim)
        return [x], x ^ (rng.permutation(space.dim) < (points * space.dim).round())
    if space.kind == "normed":
        x, step = rng.standard_normal((2, space.dim))
        return [x], x + points * step / np.linalg.norm(step, space.power)
    shared = [Fraction(point).limit_denominator(10) * 30 for point in points[:, 0]]
    return [range(30)], [range(int(size)) or ["other"] for size in shared]


def hits(family, points, count):
    x, ys = vectors_at(family.space, points)
    pairs = family.sample(count, SEED)
    return (pairs.h(x) == pairs.g(ys)).sum(axis=1)


def plausible(hit_counts, count, chances, bias=0.0):
    """Whether no count is in a binomial tail of 1e-5. Chances of 0 and 1 allow no exception."""
    chances = np.asarray(chances)
    low = binom.ppf(1e-5, count, (chances - bias).clip(0, 1))
    high = binom.isf(1e-5, count, (chances + bias).clip(0, 1))
    return bool(np.all((low <= hit_counts) & (hit_counts <= high)))


def assert_follows(family, curve, count, bias=0.0):
    points = np.array(POINTS[family.space.kind], float)
    found, chances = hits(family, points, count), curve(points)
    assert plausible(found, count, chances, bias), f"sampled {found / count}, expected {chances}"
