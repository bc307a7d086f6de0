"""Every band of every ranked hash, sampled against its law."""

import numpy as np
import pytest

from dsh_psi.families.ranked import (
    RankedBits,
    RankedCrossPolytope,
    RankedGrid,
    RankedMinBit,
    RankedMinHash,
)
from dsh_psi.families.ranked.cross_polytope import rank_chances
from dsh_psi.families.ranked.minhash import scramble
from dsh_psi.families.spaces import Space
from dsh_psi.rows import Sets
from families.sampling import POINTS, SEED, plausible, vectors_at

HASHES = [
    (RankedBits(16), Space("hamming", 16)),
    (RankedGrid(3, 0.8), Space("normed", 3)),
    (RankedMinHash(), Space("sets")),
    (RankedMinBit(), Space("sets")),
    *((RankedCrossPolytope(2, directions), Space("sphere", 2)) for directions in (1, 2, 4, 16, 64)),
]
COUNT = 20_000


@pytest.mark.parametrize(("ranked", "space"), HASHES, ids=str)
def test_each_band_hits_as_the_law_says(ranked, space):
    points = np.array(POINTS[space.kind], float)
    x, ys = map(space.rows, vectors_at(space, points))
    sample = ranked.sample(COUNT, SEED)
    lists = sample.ranked(ys, sum(ranked.bands))
    assert np.array_equal(lists[..., :1], sample.ranked(ys, 1))
    assert (np.diff(np.sort(lists)) != 0).all()
    by_rank = (lists == sample.ranked(x, 1)).sum(axis=1)
    by_band = np.add.reduceat(by_rank, np.cumsum([0, *ranked.bands[:-1]]), axis=1)
    assert plausible(by_band, COUNT, ranked.law(points)), by_band / COUNT - ranked.law(points)


def test_known_chances_of_the_first_ranks():
    known = [0.400, 0.586, 0.776, 0.923]
    assert rank_chances(16, 0.8, 8).cumsum()[[0, 1, 3, 7]] == pytest.approx(known, abs=6e-4)
    by_band = RankedCrossPolytope(5, 16).law(np.array([0.8]))[0]
    assert by_band.cumsum()[[0, 1, 3, 4]] == pytest.approx(known, abs=6e-4)


def test_orthogonal_vectors_rank_every_vertex_alike():
    ranked = RankedCrossPolytope(2, 64)
    assert ranked.law(np.zeros(1))[0] == pytest.approx(np.array(ranked.bands) / 128, rel=1e-4)


@pytest.mark.parametrize("universe", [12, 10**6], ids=["shared members", "distinct members"])
def test_minhash_is_the_least_scrambled_member_whether_or_not_rows_share_members(universe):
    rows = Sets.of(np.random.default_rng(0).integers(universe, size=(30, 8)).tolist())
    sample = RankedMinHash().sample(500, SEED)
    expected = [
        scramble(sample.keys[:, None] ^ rows[row : row + 1].members).min(axis=1)
        for row in range(len(rows))
    ]
    assert np.array_equal(sample.ranked(rows, 1)[..., 0].astype(np.uint64), expected)
