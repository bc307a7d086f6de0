import pytest

from dsh_psi import InputError, paper_pairs, paper_protocol
from dsh_psi.families import AntiBitSampling, BitSampling, Power
from support import DIM, SEED, codes


@pytest.mark.parametrize("family", [Power(BitSampling(DIM), 2), AntiBitSampling(DIM)])
def test_the_count_is_the_number_of_pairs_that_collide(family):
    x, y = codes(2)
    sample = family.sample(100, SEED)
    collisions = (sample.h([x]) == sample.g([y])).sum()
    assert 0 < collisions < 100
    assert paper_protocol(family, x, y, pairs=100, seed=SEED).count == collisions


def test_an_empty_intersection_is_a_no():
    (x,) = codes(1)
    assert not paper_protocol(AntiBitSampling(DIM), x, x, pairs=50, seed=SEED)


def test_the_fewest_pairs_for_a_miss_rate():
    assert (paper_pairs(0.1), paper_pairs(0.5, 0.001), paper_pairs(1)) == (44, 10, 1)
    with pytest.raises(InputError):
        paper_pairs(0)
