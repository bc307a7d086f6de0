import numpy as np
import pytest

from dsh_psi.errors import InputError, NoPlanError
from dsh_psi.index import build_hyperplane_index, build_index
from dsh_psi.metrics import metric_named
from dsh_psi.rows import concatenate
from index.index_cases import (
    CASES,
    COSINE,
    EUCLIDEAN,
    HAMMING,
    SEED,
    brute_force,
    built,
    data,
    found,
)

every_metric = pytest.mark.parametrize("case", CASES, ids=str)
both_kinds = pytest.mark.parametrize("kind", ["range", "annulus"])
both_methods = pytest.mark.parametrize("method", ["hash", "scan"])


@every_metric
@both_kinds
def test_a_scan_equals_brute_force(case, kind):
    rows, queries = data(case)
    truth = brute_force(built(case, kind), rows, queries)
    assert len(truth) >= 120
    assert found(built(case, kind, "scan").search(queries)) == pytest.approx(truth)
    assert found(built(case, kind).search(queries, exact=True)) == pytest.approx(truth)


@every_metric
@both_kinds
def test_hashing_keeps_its_recall_and_reports_nothing_false(case, kind):
    (rows, queries), index = data(case), built(case, kind)
    results = index.search(queries)
    truth, reported = brute_force(index, rows, queries), found(results)
    assert reported == pytest.approx({pair: truth[pair] for pair in reported})
    assert len(results.rows) == len(reported) >= 0.9 * len(truth)
    assert index.method == "hash"
    assert results.candidates.mean() < len(rows) / 4
    for neighbors in results:
        gaps = metric_named(case.metric).to_gap([each.distance for each in neighbors])
        assert (np.diff(gaps) >= 0).all()
        assert all(each.id == f"r{each.row}" for each in neighbors)


@every_metric
def test_a_duplicate_is_always_found_and_fetched_only_a_few_times(case):
    row = data(case)[1][:1]
    index = build_index(
        concatenate([row] * 50 + [data(case)[0][7:]]),
        case.metric,
        within=case.outer,
        method="hash",
        seed=SEED,
    )
    results = index.search(row)
    assert [each.row for each in results[0]] == list(range(50))
    assert results.duplicates[0] <= 4 * results.candidates[0]


@pytest.mark.parametrize("case", [COSINE, EUCLIDEAN, HAMMING], ids=str)
def test_an_annulus_hardly_touches_a_crowd_of_near_duplicates(case):
    rng = np.random.default_rng(2)
    metric, query = metric_named(case.metric), case.random_rows(1, rng)
    crowd = metric.rows_around(query, float(metric.to_gap(case.inner)) / 10, 3000, rng)
    wanted = case.around(query, (case.inner + case.outer) / 2, 50, rng)
    rows = concatenate([wanted, crowd, case.random_rows(500, rng)])
    band = (case.inner, case.outer)
    results = build_index(rows, case.metric, between=band, method="hash", seed=SEED).search(query)
    assert len(results[0]) >= 42
    assert results.candidates[0] < 300


@every_metric
@both_methods
def test_search_one_stops_early_with_a_true_row(case, method):
    (rows, queries), index = data(case), built(case, "annulus", method)
    one, every = index.search_one(queries), index.search(queries)
    assert found(one).keys() <= brute_force(index, rows, queries).keys()
    assert [len(each) for each in one] == [min(1, len(each)) for each in every]
    assert not one.gave_up.any()
    assert (one.candidates <= every.candidates).all()


@both_methods
def test_search_one_reads_little_of_a_full_band(method):
    rng = np.random.default_rng(3)
    query = COSINE.random_rows(1, rng)
    rows = COSINE.around(query, 0.85, 3000, rng)
    index = build_index(rows, "cosine", between=(0.8, 0.9), method=method, seed=SEED)
    results = index.search_one(query)
    assert len(results[0]) == 1
    assert results.candidates[0] <= 32


def test_search_one_gives_up_at_its_cap_unless_a_wider_band_will_do():
    rng = np.random.default_rng(4)
    rows = np.concatenate([rng.integers(0, 2, (3000, 100)), np.zeros((2000, 100), int)])
    index = build_index(rows[:3000], "hamming", within=2, method="hash", seed=SEED)
    index.add(rows[3000:])
    # Each query lies just out of range of all 2,000 added rows, which the plan did not foresee.
    queries = HAMMING.around(rows[-1:], 3, 20, rng)
    strict, every = index.search_one(queries), index.search(queries)
    crowded = every.candidates >= 2000
    assert crowded.any()
    assert (strict.gave_up == crowded).all()
    assert strict.candidates.max() < 1000
    assert len(strict.rows) == 0
    lenient = index.search_one(queries, accept=(0, 3))
    assert [len(each) for each in lenient] == crowded.astype(int).tolist()
    with pytest.raises(InputError, match="must contain"):
        index.search_one(queries, accept=(1, 3))


@both_methods
def test_hyperplane_queries_find_nearly_orthogonal_rows(method):
    rows, queries = data(COSINE)
    index = build_hyperplane_index(rows, 0.02, method=method, seed=SEED)
    truth, reported = brute_force(index, rows, queries), found(index.search(queries))
    assert index.bounds == (-0.02, 0.02)
    assert reported.keys() <= truth.keys()
    assert len(reported) >= 0.9 * len(truth) > 1000


@both_methods
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64, np.longdouble])
def test_a_row_is_within_cosine_one_of_itself(method, dtype):
    rows = np.random.default_rng(5).standard_normal((200, 17)).astype(dtype)
    index = build_index(rows, "cosine", within=1, method=method, seed=SEED)
    assert found(index.search(2 * rows)) == {(row, row): 1 for row in range(200)}


@pytest.mark.parametrize(
    ("metric", "row", "query", "bound"),
    [
        ("cosine", [0.3, 0.4], [0.0, 0.7], 0.8),
        ("cosine", [0.1, 0.2, 0.3], [0.3, 0.3, -0.3], 0),
        ("euclidean", [0.1, 5.0], [0.4, 5.0], 0.3),
        ("geo", [0, 0], [0, 180], np.pi * 6371.0088),
        ("hamming", [0, 1, 1], [1, 1, 0], 2),
        ("jaccard", ["a", "b", "c", "d"], ["a", "b", "c", "d", "e"], 0.8),
    ],
)
def test_bounds_are_inclusive_despite_rounding(metric, row, query, bound):
    for band in ({"within": bound}, {"between": (bound, bound)}):
        index = build_index([row], metric, **band, method="scan")
        (distance,) = index.search([query]).distances
        assert index.bounds[0] <= distance <= index.bounds[1]
        assert distance == pytest.approx(bound)


@pytest.mark.parametrize("scale", [1e-30, 1e-18, 1, 1e18, 1e30])
@pytest.mark.parametrize("metric", ["cosine", "euclidean"])
def test_single_precision_neither_overflows_nor_blurs_a_bound(metric, scale):
    rng = np.random.default_rng(6)
    case = COSINE if metric == "cosine" else EUCLIDEAN
    query = case.random_rows(1, rng)
    # Rounding leaves about half of these rows on each side of the bound.
    rows = (scale * case.around(query, case.outer, 300, rng)).astype(np.float32)
    query = (scale * query).astype(np.float32)
    bound = case.outer * (1 if metric == "cosine" else scale)
    index = build_index(rows, metric, within=bound, method="scan")
    truth = brute_force(index, rows, query)
    assert 0 < len(truth) < 300
    assert found(index.search(query)).keys() == truth.keys()


def test_large_batches_give_what_single_queries_do():
    queries, index = data(HAMMING)[1], built(HAMMING, "annulus")
    for search in (index.search, index.search_one, built(HAMMING, "annulus", "scan").search):
        singly = [search(queries[i : i + 1])[0] for i in range(len(queries))]
        assert list(search(np.tile(queries, (20, 1)))) == singly * 20
    assert list(index.search(queries[:0])) == []


def test_the_planner_scans_small_data_and_wide_bands_and_hashes_otherwise():
    rows = np.random.default_rng(7).integers(0, 2, (20_000, 64))
    small = build_index(rows[:20], "hamming", within=4)
    assert (small.method, small.recall, small.memory) == ("scan", 1, 0)
    assert "scans" in str(small)
    assert build_index(rows, "hamming", within=30, seed=SEED).method == "scan"
    assert build_index(rows, "hamming", within=4, recall=1).method == "scan"
    assert build_index(rows, "hamming", within=4, seed=SEED).method == "hash"


def test_the_memory_limit_holds():
    rows, _ = data(HAMMING)
    limit = built(HAMMING, "annulus").memory // 2
    settings = {"between": (10, 14), "seed": SEED}
    assert 0 < build_index(rows, "hamming", **settings, method="hash", memory=limit).memory <= limit
    assert build_index(rows, "hamming", **settings, memory=10).method == "scan"
    with pytest.raises(NoPlanError, match="let the index scan"):
        build_index(rows, "hamming", **settings, method="hash", memory=10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"within": None}, "either within or between"),
        ({"between": (0.1, 0.2)}, "either within or between"),
        ({"within": None, "between": (0.1,)}, "two bounds"),
        ({"within": 1.5}, "from -1 to 1"),
        ({"within": float("nan")}, "from -1 to 1"),
        ({"within": "0.8"}, "must be a number"),
        ({"within": True}, "must be a number"),
        ({"recall": 0}, "recall is 0"),
        ({"recall": 90}, "recall is 90"),
        ({"recall": "0.9"}, "must be a number, found str"),
        ({"recall": 1, "method": "hash"}, "only a scan"),
        ({"method": "fast"}, "auto, hash or scan"),
        ({"memory": -1}, "number of bytes"),
        ({"seed": b"short"}, "32 bytes"),
        ({"ids": ["a"]}, "1 ids, but there are 2 rows"),
        ({"ids": [1, 2]}, "must be a string"),
        ({"ids": {"a", "b"}}, "in row order, not set"),
        ({"rows": np.empty((0, 2))}, "from 1 to"),
        ({"rows": [[1, 0], [0, 0]]}, "row 1: the zero vector"),
    ],
)
def test_a_bad_request_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        build_index(**{"rows": [[1, 0], [0, 1]], "metric": "cosine", "within": 0.8, **changes})


@pytest.mark.parametrize("tolerance", [-0.1, 1.5, "0.1", None])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises(InputError, match="tolerance"):
        build_hyperplane_index([[1, 0]], tolerance)


@every_metric
def test_an_empty_list_is_an_empty_batch(case):
    index = build_index(data(case)[1], case.metric, within=case.outer, method="scan")
    index.add([])
    assert len(index) == 60
    assert list(index.search([])) == list(built(case, "range").search_one([])) == []


def test_results_are_indexed_as_a_list_is():
    results = built(HAMMING, "range").search(data(HAMMING)[1][:3])
    listed = list(results)
    assert (results[-1], results[1:], results[::-1]) == (listed[2], listed[1:], listed[::-1])
    for query in (3, -4):
        with pytest.raises(IndexError, match=f"no query {query} among 3"):
            results[query]


def test_a_tiny_index_describes_itself_in_the_singular():
    index = build_index([[0, 1]], "hamming", within=0, method="hash", seed=SEED)
    assert str(index).startswith(
        "1 row, for 0 bits or less: hashes with 1 probe into 1 table (16 bytes)"
    )


def test_a_query_of_the_wrong_dimension_is_refused():
    with pytest.raises(InputError, match="99 values, but 100 are expected"):
        built(HAMMING, "range").search(np.zeros((1, 99), int))
