"""Cosine similarity. The gap is the angle."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsh_psi.families.ranked import RankedCrossPolytope
from dsh_psi.metrics.base import FittedHash, HashChoice, Metric, numeric_rows, refuse
from dsh_psi.rows import Array, Floats

CROSS_POLYTOPES = [HashChoice("cross-polytope", 2**power) for power in range(11)]


class Cosine(Metric):
    name = "cosine"
    unit = "cosine"
    row_kind = "reals"
    is_similarity = True

    def check(self, rows: object, dim: int | None = None) -> Array:
        array = numeric_rows(rows, dim)
        refuse(~array.any(axis=1), "the zero vector has no direction")
        return array.astype(np.result_type(array.dtype, np.float32), copy=False)

    def to_gap(self, values: ArrayLike) -> Floats:
        return np.asarray(np.arccos(np.asarray(values, np.float64).clip(-1, 1)))

    def from_gap(self, gaps: ArrayLike) -> Floats:
        return np.asarray(np.cos(gaps))

    def largest_gap(self, dim: int) -> float:
        return math.pi

    def measure(self, left: Array, right: Array) -> Floats:
        return np.asarray(np.vecdot(unit_rows(left), unit_rows(right)).clip(-1, 1))

    def measure_all(self, left: Array, right: Array) -> Floats:
        return np.asarray((unit_rows(left) @ unit_rows(right).T).clip(-1, 1))

    def hash_choices(self, near_gap: float, far_gap: float) -> list[HashChoice]:
        return CROSS_POLYTOPES[::2]

    def ranked_hash(self, choice: HashChoice, dim: int) -> FittedHash:
        if choice not in CROSS_POLYTOPES:
            raise self._no_such_hash(choice)
        return FittedHash(RankedCrossPolytope(dim, int(choice.size)), np.cos, _rescaled)

    def random_row(self, dim: int, rng: np.random.Generator) -> Array:
        return unit_rows(rng.standard_normal((1, dim)))

    def rows_around(self, centre: Array, gap: float, count: int, rng: np.random.Generator) -> Array:
        axis = unit_rows(centre)
        aside = rng.standard_normal((count, axis.shape[1]))
        return math.cos(gap) * axis + math.sin(gap) * unit_rows(aside - (aside @ axis.T) * axis)


def _rescaled(rows: Array) -> Array:
    """Rows whose largest entry is ±1, so that no square or product overflows or vanishes."""
    return np.asarray(rows / np.abs(rows).max(axis=1, keepdims=True))


def unit_rows(rows: Array) -> Floats:
    scaled = _rescaled(rows.astype(np.float64, copy=False))
    return np.asarray(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))


METRIC = Cosine()
