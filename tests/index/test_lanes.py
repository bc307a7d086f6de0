import numpy as np
import pytest

from dsh_psi.index import build_index
from dsh_psi.index.band import Band
from dsh_psi.index.search.lanes import Lanes, suits_lanes
from dsh_psi.metrics.cosine import METRIC, row_lengths
from index.index_cases import brute_force, found


def kept(low, queries, rows):
    lanes = Lanes(Band.within(METRIC, rows.shape[1], low), queries)
    places = lanes.screen(rows, row_lengths(rows))
    return set(zip(*(each.tolist() for each in places), strict=True))


def pairs_from(cosine, queries, rows):
    return set(map(tuple, np.argwhere(METRIC.measure_all(queries, rows) >= cosine).tolist()))


@pytest.mark.parametrize("low", [0.25, 0.8, 1])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_lanes_keep_the_band_and_little_else(low, scale):
    rng = np.random.default_rng(0)
    queries = rng.standard_normal((20, 64))
    # The copies and opposites fill a lane to its two ends, beside lanes that must not be upset.
    angles = [0, np.arccos(low), np.arccos(low - 0.1), np.pi]
    rows = [METRIC.rows_around(q[None], angle, 3, rng) for q in queries for angle in angles]
    rows = (scale * np.concatenate(rows)).astype(np.float32)
    screened = kept(low, queries, rows)
    assert pairs_from(low - 1e-6, queries, rows) <= screened
    assert screened <= pairs_from(low - 0.07, queries, rows)


def test_a_row_on_the_bound_is_kept_when_all_its_rounding_goes_against_it():
    # Nearly every value of a flat vector is rounded the same way, which is the worst case.
    for dim in range(48, 130):
        query = np.ones((1, dim))
        row = query.copy()
        row[0, 0] = -1
        assert kept((dim - 2) / dim, query, row) == {(0, 0)}


@pytest.mark.parametrize("low", [0.01, 0.2, 0.5])
def test_a_scan_is_exact_whether_it_keeps_to_lanes_or_leaves_them(low):
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((1100 if low > 0.1 else 40, 64), np.float32)
    queries = rng.standard_normal((256, 64), np.float32)
    queries[::2] += rows[rng.integers(len(rows), size=128)]
    index = build_index(rows, "cosine", within=low, method="scan")
    assert suits_lanes(Band.within(METRIC, 64, low), len(queries))
    results = index.search(queries)
    assert found(results).keys() == brute_force(index, rows, queries).keys()
    assert (results.candidates == len(rows)).all()
    assert results[:3] == list(index.search(queries[:3]))
    assert results[:9] == list(index.search(queries[:9]))
