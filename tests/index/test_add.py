import numpy as np
import pytest

from dsh_psi.errors import InputError
from dsh_psi.index import build_index
from dsh_psi.index.tables import Tables
from index.index_cases import CASES, HAMMING, SEED, brute_force, data, found


@pytest.mark.parametrize("case", CASES, ids=str)
def test_added_rows_are_found_and_old_answers_stay(case):
    rows, queries = data(case)
    index = build_index(rows[:200], case.metric, within=case.outer, method="hash", seed=SEED)
    before = found(index.search(queries))
    index.add(rows[200:390])  # Past 256 rows, so that the tables change their layout.
    after, truth = found(index.search(queries)), brute_force(index, rows[:390], queries)
    assert {pair: value for pair, value in after.items() if pair[1] < 200} == before
    assert after.keys() <= truth.keys()
    assert len(after) >= 0.9 * len(truth)


@pytest.mark.parametrize("rows", [1, 2, 3, 256, 257])
def test_tables_give_back_their_keys(rows):
    keys = np.random.default_rng(rows).integers(2**32, size=(3, rows), dtype=np.uint32)
    assert (Tables.of(keys.copy()).keys() == keys).all()


def test_a_growing_index_turns_from_scanning_to_hashing():
    rows = np.random.default_rng(0).integers(0, 2, (20_000, 64))
    index, calls = build_index(rows[:10], "hamming", within=4, seed=SEED), []
    assert index.method == "scan"
    index.add(rows[10:], progress=lambda done, total: calls.append((done, total)))
    assert (index.method, len(index), calls[-1]) == ("hash", 20_000, (20_000, 20_000))
    assert index.search(rows[[3, 19_999]]).rows.tolist() == [3, 19_999]


def test_growth_stays_within_the_memory_limit():
    rows, _ = data(HAMMING)
    settings = {"within": 14, "method": "hash", "seed": SEED}
    limit = build_index(rows[:500], "hamming", **settings).memory + 1000
    index = build_index(rows[:500], "hamming", **settings, memory=limit)
    index.add(rows[500:])
    assert 0 < index.memory <= limit


def test_some_batches_may_have_ids_and_others_none():
    index = build_index([[0.0]], "euclidean", within=10, method="scan")
    index.add([[1.0], [2.0]], ["", "é\n"])
    index.add([[3.0]])
    assert [each.id for each in index.search([[0.0]])[0]] == [None, "", "é\n", None]


def test_a_refused_batch_changes_nothing():
    index = build_index([[0.0]], "euclidean", within=10, ids=["a"], method="scan")
    for rows, ids in ([[1.0], [np.nan]], None), ([[1.0, 2.0]], None), ([[1.0]], ["b", "c"]):
        with pytest.raises(InputError):
            index.add(rows, ids)
    assert index.search([[0.0]])[0] == [(0, "a", 0)]


def test_the_index_keeps_its_own_copy_of_the_rows():
    rows = np.zeros((1, 2))
    index = build_index(rows, "euclidean", within=1, method="scan")
    rows += 5
    assert len(index.search([[0, 0]])[0]) == 1
