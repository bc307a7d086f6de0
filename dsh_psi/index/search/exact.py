"""Exact comparisons, with which every search ends."""

import math
from dataclasses import dataclass

import numpy as np

from dsh_psi.index.band import Band
from dsh_psi.index.results import Tally
from dsh_psi.metrics.base import between
from dsh_psi.rows import Ints, Rows, Sets

# A size at which the operands stay in a core's own cache.
_BYTES_AT_ONCE = 1 << 19


@dataclass(frozen=True, eq=False)
class Checker:
    """Compares packed `queries` with packed `rows`, and tells `tally` of the pairs in `band`."""

    band: Band
    queries: Rows
    rows: Rows
    tally: Tally

    def check(self, queries: Ints, rows: Ints, *, screened: bool = False) -> None:
        """Compare query `queries[i]` with row `rows[i]`, for each i."""
        if len(rows) == 0:
            return
        # Nearly all screened pairs are in the band, so a rough look at them would be wasted.
        wanted = (-math.inf, math.inf) if screened else self.band.limits
        step = max(16, _BYTES_AT_ONCE * len(self.rows) // row_bytes(self.rows))
        distances = np.empty(len(rows))
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            left = _take(self.queries, queries[part])
            right = _take(self.rows, rows[part])
            distances[part] = self.band.metric.measure_packed(left, right, *wanted)
        inside = between(distances, *self.band.limits)
        self.tally.add_matches(queries[inside], rows[inside], distances[inside])


def row_bytes(rows: Rows) -> int:
    return int(rows.members.nbytes + rows.offsets.nbytes if isinstance(rows, Sets) else rows.nbytes)


def _take(rows: Rows, numbers: Ints) -> Rows:
    # On short rows, take is several times as fast as indexing.
    return rows[numbers] if isinstance(rows, Sets) else rows.take(numbers, axis=0)
