import json

import pytest
from cryptography.hazmat.primitives.asymmetric import x25519
from hypothesis import given
from hypothesis import strategies as st

from dsh_psi import ProtocolError
from dsh_psi.psi.field import PRIME
from dsh_psi.psi.hash_to_curve import hash_to_curve
from dsh_psi.psi.scalars import Key, read_points
from support import DATA

VECTORS = json.loads((DATA / "rfc_vectors.json").read_text())
POINTS = hash_to_curve([bytes([number]) for number in range(200)], b"test")


def test_hash_to_curve_gives_the_published_points_alone_and_in_a_batch():
    cases, domain = VECTORS["hash_to_curve"], VECTORS["domain"].encode()
    messages = [(case["start"] + case["then"] * case["times"]).encode() for case in cases]
    expected = [bytes.fromhex(case["x"])[::-1] for case in cases]
    assert hash_to_curve(messages, domain) == expected
    assert [hash_to_curve([message], domain)[0] for message in messages] == expected


def test_no_hashed_point_lies_on_the_twist():
    assert read_points(b"".join(POINTS)) == POINTS


@pytest.mark.parametrize("case", VECTORS["x25519"])
def test_multiplication_gives_the_published_products(case):
    key = Key(bytes.fromhex(case["scalar"]))
    assert key.times(bytes.fromhex(case["point"])).hex() == case["product"]


def test_multiplication_gives_the_published_iteration():
    scalar = point = (9).to_bytes(32, "little")
    for _ in range(1000):
        scalar, point = Key(scalar).times(point), scalar
    assert scalar.hex() == VECTORS["after_1000_iterations"]


def test_threads_give_the_products_of_another_library_in_order():
    key = Key(bytes(range(32)))
    theirs = x25519.X25519PrivateKey.from_private_bytes(key.secret)
    expected = [theirs.exchange(x25519.X25519PublicKey.from_public_bytes(p)) for p in POINTS]
    assert key.times_all(POINTS) == expected


@given(st.binary(min_size=32, max_size=32), st.binary(min_size=32, max_size=32))
def test_the_inverse_removes_blinding_from_under_another_key(blinding, keyed):
    blind, key, point = Key(blinding), Key(keyed), POINTS[0]
    assert blind.inverse().times(key.times(blind.times(point))) == key.times(point)


@pytest.mark.parametrize("point", VECTORS["low_order"])
def test_a_point_of_low_order_is_refused(point):
    with pytest.raises(ProtocolError, match="low order"):
        Key.fresh().times_all([*POINTS, *read_points(bytes.fromhex(point))])


@pytest.mark.parametrize("x", [2, int(PRIME) - 1, int(PRIME) + 9, 2**255 + 9])
def test_a_point_on_the_twist_or_in_another_spelling_is_refused(x):
    with pytest.raises(ProtocolError, match="not on the curve"):
        read_points(x.to_bytes(32, "little"))


def test_a_key_does_not_show_itself():
    key = Key(b"k" * 32)
    assert "kkk" not in repr(key)
