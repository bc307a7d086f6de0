"""Euclidean distance, in the data's own unit."""

import math

import numpy as np

from dsh_psi.families.ranked import RankedGrid
from dsh_psi.metrics.base import FittedHash, HashChoice, Metric, numeric_rows, refuse
from dsh_psi.metrics.cosine import unit_rows
from dsh_psi.rows import Array, Floats


class Euclidean(Metric):
    name = "euclidean"
    unit = "units"
    row_kind = "reals"

    def check(self, rows: object, dim: int | None = None) -> Array:
        array = numeric_rows(rows, dim)
        array = array.astype(np.result_type(array.dtype, np.float32), copy=False)
        if array.dtype != np.float32:
            refuse((np.abs(array) > 1e150).any(axis=1), "a value is too large to be squared")
        return array

    def largest_gap(self, dim: int) -> float:
        return math.inf

    def measure(self, left: Array, right: Array) -> Floats:
        return np.asarray(np.linalg.norm(left.astype(np.float64) - right, axis=1))

    def measure_all(self, left: Array, right: Array) -> Floats:
        from scipy.spatial.distance import cdist  # Slow to import, and no query needs it.

        return np.asarray(cdist(left, right))

    def hash_choices(self, near_gap: float, far_gap: float) -> list[HashChoice]:
        return grids(near_gap, far_gap)

    def ranked_hash(self, choice: HashChoice, dim: int) -> FittedHash:
        if not is_grid(choice):
            raise self._no_such_hash(choice)
        return FittedHash(RankedGrid(dim, choice.size), np.asarray)

    def random_row(self, dim: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((1, dim))

    def rows_around(self, centre: Array, gap: float, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(centre + gap * unit_rows(rng.standard_normal((count, centre.shape[1]))))


def grids(near_gap: float, far_gap: float) -> list[HashChoice]:
    """Cell widths from about `near` to well above it, which pays when `far` leaves room."""
    scale = max(near_gap, far_gap / 1000)
    factors = [1, 1.5, 2, 3, 4, 6, *(f for f in (10, 20, 50, 150) if 2 * f * scale <= far_gap)]
    return [HashChoice("grid", float(f"{factor * scale:.4g}")) for factor in factors]


def is_grid(choice: HashChoice) -> bool:
    return choice.kind == "grid" and 1e-150 < choice.size < 1e150


METRIC = Euclidean()
