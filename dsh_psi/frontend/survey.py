"""What a planner needs of a vector file, in one pass and bounded memory."""

from dataclasses import dataclass

import numpy as np

from dsh_psi.frontend.inputs import stream_file
from dsh_psi.metrics import Metric
from dsh_psi.planner.background import most_background_rows
from dsh_psi.readers.options import ReadOptions
from dsh_psi.rows import Floats, Rows, concatenate


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    rows: int
    dim: int
    sample: Rows


def survey(
    path: str, metric: Metric, dim: int | None, options: ReadOptions, *, as_background: bool
) -> Survey:
    """A background's sample is all of its rows, or as many as a planner can use. Else it is one.

    The sample is uniform, and the same for the same file: the rows that drew the lowest lots.
    """
    rng = np.random.default_rng(0)
    rows = 0
    most = 0
    kept: list[Rows] = []
    lots: list[Floats] = []
    for batch in stream_file(path, metric, dim, options):
        most = most or (most_background_rows(batch.rows) if as_background else 1)
        rows += len(batch)
        kept.append(batch.rows)
        lots.append(rng.random(len(batch)))
        # Not after every batch, which would copy the whole sample each time.
        if sum(map(len, lots)) > 1.25 * most:
            _keep_lowest(kept, lots, most)
    _keep_lowest(kept, lots, most)
    return Survey(rows, kept[0].shape[1] if metric.fixed_dim is None else metric.fixed_dim, kept[0])


def _keep_lowest(kept: list[Rows], lots: list[Floats], most: int) -> None:
    """Leaves one batch in each list."""
    all_lots = np.concatenate(lots)
    lowest = np.sort(all_lots.argsort()[:most])
    lots[:] = [all_lots[lowest]]
    kept[:] = [concatenate(kept)]
    kept[:] = [kept[0][lowest]]
