import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from curve.cases import rows
from dsh_psi import InputError, ProtocolError
from dsh_psi.psi.intersection import Blinder, Evaluator, secret_coins, token_points
from dsh_psi.psi.scalars import Key
from dsh_psi.psi.tags import TagLayout, TagSet, tags_of


def intersect(ours, theirs, keep, context=b"plan"):
    key, layout = Key.fresh(), TagLayout(len(theirs) + 3, 40)
    packed = layout.pad_and_pack(tags_of(key.times_all(token_points(rows(theirs), b"plan"))))
    blinder, evaluator = Blinder(context), Evaluator(key)
    evaluator.absorb(blinder.blind(rows(ours)), np.array(keep, bool))
    return TagSet(layout, packed).count(tags_of(blinder.unblind(evaluator.shuffled())))


@given(st.dictionaries(st.integers(0, 30), st.booleans()), st.lists(st.integers(0, 30)))
def test_the_count_is_the_shared_strings_that_were_not_spoiled(kept, theirs):
    expected = sum(keep and token in theirs for token, keep in kept.items())
    assert intersect(list(kept), theirs, list(kept.values())) == expected


def test_tokens_of_another_context_never_match():
    assert intersect([1], [1], [True], context=b"other plan") == 0


def test_every_order_is_equally_likely(seeded_secrets):
    evaluator = Evaluator(Key.fresh())
    evaluator.absorb(token_points(rows(range(3)), b""), np.ones(3, bool))
    _, seen = np.unique([evaluator.shuffled().tobytes() for _ in range(1200)], return_counts=True)
    assert len(seen) == 6
    assert stats.chisquare(seen).pvalue > 0.01


def test_coins_fall_with_their_chances(seeded_secrets):
    chances = np.array([0, 0.1, 0.7, 1])
    shares = secret_coins(np.tile(chances, (40_000, 1))).mean(axis=0)
    assert shares == pytest.approx(chances, abs=0.007)
    assert (shares[0], shares[-1]) == (0, 1)


@given(st.integers(1, 3000), st.integers(1, 45), st.randoms(use_true_random=False))
def test_a_packed_set_holds_its_tags_in_its_stated_size(size, tag_bits, random):
    tags = np.random.default_rng(random.randrange(1000)).integers(2**64, size=size, dtype=np.uint64)
    tags[:2] = [0, 2**64 - 1][:size]
    layout = TagLayout(size + 5, tag_bits)
    packed = layout.pad_and_pack(tags)
    assert len(packed) == layout.total_bytes
    assert TagSet(layout, packed).count(tags) == size


@pytest.mark.parametrize("tag_bits", [4, 6, 7, 8])
def test_strangers_collide_at_the_stated_rate_or_below(tag_bits):
    tags = np.random.default_rng(0).integers(2**64, size=4096 + 200_000, dtype=np.uint64)
    layout = TagLayout(4096, tag_bits)
    share = TagSet(layout, layout.pad_and_pack(tags[:4096])).count(tags[4096:]) / 200_000
    assert share <= 1.05 * 2**-tag_bits
    assert share >= 0.9 * 2**-tag_bits or tag_bits == 8


def test_padding_hides_repeats_among_sorted_random_tags():
    layout = TagLayout(16, 36)
    packed = layout.pad_and_pack(np.full(16, 2**63, np.uint64))
    body = packed[len(layout.header) : -1]
    stored = [body[start : start + 5] for start in range(0, len(body), 5)]
    assert stored == sorted(set(stored))
    assert len(stored) == 16


@pytest.mark.parametrize("size", [100, 65_537, 10**6, 3 * 10**9])
def test_a_tag_takes_at_most_five_bytes(size):
    for tag_bits in range(1, 32):
        assert TagLayout(size, tag_bits).total_bytes - 14 <= 5 * size


def test_a_set_of_the_wrong_size_or_with_wrong_buckets_is_refused():
    layout = TagLayout(100, 20)
    packed = layout.pad_and_pack(np.arange(10, dtype=np.uint64))
    for damaged in packed[:-1], packed + b"\0", b"X" + packed[1:], packed[:-1] + b"\xff":
        with pytest.raises(ProtocolError):
            TagSet(layout, damaged)


def test_more_precision_than_a_tag_has_is_refused():
    with pytest.raises(InputError, match="larger delta"):
        TagLayout(10**9, 45)
