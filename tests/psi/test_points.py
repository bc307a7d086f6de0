"""Whole points, their sums, and the store that is made of them."""

import json
import random

import numpy as np
import pytest

from dsh_psi.psi import points
from dsh_psi.psi.hash_to_curve import encode_to_points, encode_to_x
from dsh_psi.psi.labels import LabelLayout
from dsh_psi.psi.peeling import peel
from dsh_psi.psi.scalars import ORDER, Key
from dsh_psi.psi.store import PartHashes, are_members, group_table, read_cells, solve_block
from dsh_psi.psi.store_layout import StoreLayout
from sealed.cases import multiple, plus
from support import DATA

VECTORS = json.loads((DATA / "rfc_vectors.json").read_text())
SOME = points.random_points(20, random.Random(0).randbytes)


def digests(count, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (count, 32), dtype=np.uint8)


@pytest.mark.parametrize("case", VECTORS["encode_to_curve"])
def test_the_quick_hash_gives_the_published_points(case):
    arguments = [case["message"].encode()], VECTORS["encode_domain"].encode()
    (point,) = encode_to_points(*arguments)
    assert encode_to_x(*arguments) == [bytes.fromhex(case["qx"])[::-1]] == points.x_bytes([point])
    assert multiple(8, point) == (int(case["x"], 16), int(case["y"], 16))


def test_both_forms_of_the_quick_hash_agree_on_either_branch():
    messages = [bytes([number]) for number in range(60)]
    assert encode_to_x(messages, b"test") == points.x_bytes(encode_to_points(messages, b"test"))


def test_sums_follow_the_group_law():
    lefts, rights = SOME[:10], SOME[10:]
    assert points.add(lefts, rights) == list(map(plus, lefts, rights))
    assert points.unpack(points.pack(SOME)) == SOME


def test_the_four_signed_sums_follow_the_group_law_and_are_0_where_they_have_no_x():
    first, second = SOME[:2]
    triples = [SOME[2:5], SOME[5:8], [first, second, plus(first, second)], [first, first, second]]
    found = points.four_sums(*map(points.x_bytes, zip(*triples, strict=True)))
    expected = [
        plus(plus(one, other), last)
        for one, *rest in triples[:2]
        for other in (rest[0], *points.negated(rest[:1]))
        for last in (rest[1], *points.negated(rest[1:]))
    ]
    assert sorted(found[:8]) == sorted(x for x, _ in expected)
    assert (found[8:12].count(0), found[12:]) == (2, [0] * 4)


def test_the_base_point_is_the_one_that_x25519_uses():
    key = Key((2**254 + 8 * 12345).to_bytes(32, "little"))
    assert points.x_bytes([multiple(2**254 + 8 * 12345, points.BASE)]) == [key.times_base()]
    assert multiple(ORDER, points.BASE) is None


def test_what_has_no_result_becomes_the_spare_and_spoils_no_neighbour():
    first, second, spare = SOME[:3]
    lefts = [first, first, first]
    found = points.add(lefts, [first, second, *points.negated([first])], spare)
    assert found == [spare, plus(first, second), spare]
    off_the_curve = points.unpack([bytes(32), b"\2" + bytes(31)], spare)
    assert points.x_bytes(off_the_curve) == points.x_bytes([spare] * 2)


def test_the_small_points_are_all_seven():
    assert len({(x, y % points.PRIME) for x, y in points.SMALL_POINTS}) == 7
    assert [multiple(8, point) for point in points.SMALL_POINTS] == [None] * 7


def test_random_multiples_have_prime_order():
    drawn = points.random_multiples(6, random.Random(1).randbytes)
    assert [multiple(ORDER, point) for point in drawn] == [None] * 6


@pytest.mark.parametrize("tokens", [1, 100, 4096, 5000, 60_000, 263_000, 4_000_000])
def test_a_full_block_peels(tokens):
    layout = StoreLayout(tokens)
    # Three standard deviations over the mean load.
    load = layout.block_tokens + (layout.blocks > 1) * int(3 * layout.block_tokens**0.5)
    assert len(peel(layout.cells_in_block(digests(load)), layout.block_cells).dropped) <= 1
    assert tokens < 10**6 or layout.total_bytes < 38.5 * tokens


def test_an_overfull_block_drops_some_tokens_and_holds_the_rest():
    layout, hashes, key = StoreLayout(10), PartHashes(bytes(32)), Key(bytes(range(32)))
    ours, strangers = digests(700), digests(50, seed=1)
    groups = group_table([points.BASE]).repeat(700, axis=0)
    cells, dropped = solve_block(layout, hashes, key, ours, groups, random.Random(0).randbytes)
    assert len(cells) == layout.total_bytes
    assert 0 < len(dropped) < 80
    found = are_members(hashes, key, ours, read_cells(cells, layout, ours))
    assert np.flatnonzero(np.logical_not(found)).tolist() == sorted(dropped)
    assert not any(are_members(hashes, key, strangers, read_cells(cells, layout, strangers)))


def test_labels_open_only_under_their_secret_and_come_back_whole():
    layout = LabelLayout(records=9, label_bytes=6)
    texts = [b"a\0", "żółw".encode()[:6], b"123456"]
    file = layout.encrypt([(b"one", 0, texts[0]), (b"two", 0, texts[1]), (b"two", 1, texts[2])])
    assert len(file) == layout.total_bytes
    assert b"123456" not in file
    found = [layout.decrypt(file, secret, 9) for secret in (b"one", b"two", b"three")]
    assert found == [("a\0",), ("żół", "123456"), ()]
