"""Particular and random points, and the store that is made of them."""

import hashlib
import random

import numpy as np
import pytest

from curve.cases import rows
from curve.textbook import multiple, pairs, plus
from dsh_psi.curve import backends
from dsh_psi.families.seeds import Stream
from dsh_psi.psi import points
from dsh_psi.psi.labels import LabelLayout
from dsh_psi.psi.peeling import peel
from dsh_psi.psi.scalars import ORDER, Key
from dsh_psi.psi.store import PartHashes, are_members, read_cells, solve_block
from dsh_psi.psi.store_layout import StoreLayout

# The SHA-256 of the block that release 0.1.0 solves in the test below.
RELEASED_BLOCK = "c06919e368ccd252c86a72cf515fbdfd8d28c3d7ee67e66bc9514fb861779de4"


def digests(count, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (count, 32), dtype=np.uint8)


def test_the_base_point_is_the_one_that_x25519_uses():
    (base,) = pairs(points.BASE)
    scalar = 2**254 + 8 * 12345
    product = Key(scalar.to_bytes(32, "little")).times_base()
    assert multiple(scalar, base)[0] == int.from_bytes(product, "little")
    assert multiple(ORDER, base) is None


def test_the_small_points_are_all_seven():
    assert len(set(pairs(points.SMALL_POINTS))) == 7
    assert [multiple(8, point) for point in pairs(points.SMALL_POINTS)] == [None] * 7


def test_each_coin_adds_its_own_point_of_small_order():
    coins = np.arange(16, dtype=np.uint8)[:, None]
    found = points.add_torsion(points.BASE.repeat(16, axis=0), coins)
    terms = [None, *pairs(points.SMALL_POINTS)] * 2
    assert pairs(found) == [plus(*pairs(points.BASE), term) for term in terms]


def test_random_multiples_have_prime_order():
    drawn = points.random_multiples(6, random.Random(1).randbytes)
    assert [multiple(ORDER, point) for point in pairs(drawn)] == [None] * 6


@pytest.mark.parametrize("name", backends.NAMES)
def test_every_back_end_solves_a_block_as_the_first_release_did(monkeypatch, name):
    """Otherwise a seal that is resumed elsewhere could make two stores under one key."""
    try:
        backend = backends.load(name)
    except backends.UnavailableError as error:
        pytest.skip(str(error))
    monkeypatch.setattr(backends, "current", lambda: backend)
    stream = Stream(bytes(32), "frozen")

    def randomness(size):
        return stream.words(-(-size // 8)).tobytes()[:size]

    hashes, key = PartHashes(bytes(32)), Key(bytes(range(32)))
    tokens, groups = hashes.digests(rows(range(3000))), points.random_multiples(3000, randomness)
    cells, _ = solve_block(StoreLayout(3000), hashes, key, tokens, groups, randomness)
    assert hashlib.sha256(cells).hexdigest() == RELEASED_BLOCK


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
    groups = points.BASE.repeat(700, axis=0)
    cells, dropped = solve_block(layout, hashes, key, ours, groups, random.Random(0).randbytes)
    assert len(cells) == layout.total_bytes
    assert 0 < len(dropped) < 80
    found = are_members(hashes, key, ours, read_cells(cells, layout, ours))
    assert np.flatnonzero(np.logical_not(found)).tolist() == sorted(dropped)
    assert not any(are_members(hashes, key, strangers, read_cells(cells, layout, strangers)))


def test_labels_open_only_under_their_secret_and_come_back_whole():
    layout = LabelLayout(records=9, content_bytes=6)
    texts = [b"a\0", "żółw".encode()[:6], b"123456"]
    file = layout.file_of(layout.encrypt(b"one", texts[:1]) + layout.encrypt(b"two", texts[1:]))
    assert len(file) == layout.total_bytes
    assert b"123456" not in file
    found = [layout.decrypt(file, secret, 9) for secret in (b"one", b"two", b"three")]
    assert found == [texts[:1], texts[1:], []]
