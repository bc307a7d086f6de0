"""Each back end that runs here, against the published values and against the Python one."""

import json

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import x25519

from curve import cases
from curve.cases import ORDER, PRIME, VECTORS, numbers, rows
from curve.textbook import multiple, pairs, plus
from dsh_psi.curve import backends
from dsh_psi.curve import operations as curve
from dsh_psi.curve.operations import one_row
from support import DATA

NINE = rows([9])


@pytest.fixture(autouse=True, params=backends.NAMES)
def backend(request, monkeypatch):
    if request.param != "python":
        compiled = pytest.importorskip("dsh_psi.curve.compiled")
        if not compiled.supports(request.param):
            pytest.skip("this processor lacks the instructions")
    chosen = backends.load(request.param)
    monkeypatch.setattr(backends, "current", lambda: chosen)
    return chosen


def some_points(count):
    return curve.encode_to_points(rows(range(count)), b"test")


def test_every_operation_gives_the_oracles_bytes(backend):
    answered = cases.answered((*cases.LENGTHS, cases.LONG))
    assert {request[0] for request, _ in answered} == set(backends.WIDTHS)
    for request, expected in answered:
        assert np.array_equal(backend.compute(*request), expected), (request[0], len(expected))


def test_the_answer_that_is_checked_on_loading_is_right(backend):
    assert backends.trial(backend) == backends.KNOWN_ANSWER


def test_every_operation_gives_the_bytes_of_the_first_release():
    """Sets that it began to seal are resumed with these, down to the choice of a root."""
    frozen = json.loads((DATA / "curve-v1.json").read_text())
    raw = curve.sha256(rows(range(frozen["rows"])))
    spare = curve.encode_to_points(raw[:1], b"spare")
    points = curve.encode_to_points(raw, b"frozen")
    xs = curve.x_of(points)
    found = {
        "encode_to_points": points,
        "lift": curve.lift(xs, raw[:, :1]),
        "unpack": curve.unpack(raw, spare),
        "add": curve.add(points, points[::-1], spare),
        "times_eight": curve.times_eight(points),
        "four_sums": curve.four_sums(xs, xs[::-1], np.roll(xs, 1, axis=0)),
    }
    digests = {name: curve.sha256(one_row(each.tobytes())) for name, each in found.items()}
    assert {name: each.tobytes().hex() for name, each in digests.items()} == frozen["sha256"]


@pytest.mark.parametrize("case", VECTORS["x25519"])
def test_multiplication_gives_the_published_products(case):
    scalar, x = (one_row(bytes.fromhex(case[name])) for name in ("scalar", "point"))
    found = [curve.multiply(scalar, x), curve.multiply_fixed(scalar, x)]
    found += [*curve.multiply_both(scalar, scalar, x), curve.multiply_in_turn(scalar, NINE, x)[0]]
    assert {each.tobytes().hex() for each in found} == {case["product"]}


def test_multiplication_gives_the_published_iteration():
    scalar = x = NINE
    for _ in range(1000):
        scalar, x = curve.multiply(scalar, x), scalar
    assert scalar.tobytes().hex() == VECTORS["after_1000_iterations"]


def test_products_in_turn_are_those_of_another_library():
    def theirs(scalar, x):
        key = x25519.X25519PrivateKey.from_private_bytes(scalar.tobytes())
        return key.exchange(x25519.X25519PublicKey.from_public_bytes(bytes(x)))

    firsts, seconds = curve.sha256(rows(range(40))).reshape(2, 20, 32)
    xs = curve.x_of(some_points(20))
    expected = map(theirs, seconds, map(theirs, firsts, xs))
    assert curve.multiply_in_turn(firsts, seconds, xs)[1].tobytes() == b"".join(expected)


@pytest.mark.parametrize("case", VECTORS["hash_to_curve"])
def test_the_uniform_hash_gives_the_published_points(case):
    message = one_row((case["start"] + case["then"] * case["times"]).encode())
    found = curve.hash_to_curve(message, VECTORS["domain"].encode())
    assert numbers(found) == [int(case["x"], 16)]


@pytest.mark.parametrize("case", VECTORS["encode_to_curve"])
def test_the_quick_hash_gives_the_published_points(case):
    arguments = one_row(case["message"].encode()), VECTORS["encode_domain"].encode()
    assert numbers(curve.encode_to_x(*arguments)) == [int(case["qx"], 16)]
    cleared = curve.times_eight(curve.encode_to_points(*arguments))
    assert numbers(cleared) == [int(case["x"], 16), int(case["y"], 16)]


def test_both_forms_of_the_quick_hash_agree_on_either_branch():
    xs = curve.encode_to_x(rows(range(60)), b"test")
    assert np.array_equal(xs, curve.x_of(some_points(60)))
    assert curve.on_curve(xs).all()


def test_only_reduced_points_of_the_curve_pass_the_check():
    good, bad = [*cases.SMALL_ORDER, 9], [2, PRIME - 1, PRIME, PRIME + 9, 2**255, 2**255 + 9]
    assert curve.on_curve(rows(good + bad)).tolist() == [True] * len(good) + [False] * len(bad)


def test_sums_follow_the_group_law():
    points = some_points(20)
    lefts, rights = points[:10], points[10:]
    assert pairs(curve.add(lefts, rights, lefts)) == list(map(plus, pairs(lefts), pairs(rights)))
    assert np.array_equal(curve.unpack(curve.pack(points), points[:1]), points)
    assert [multiple(ORDER, point) for point in pairs(curve.times_eight(points[:4]))] == [None] * 4


def test_the_four_signed_sums_follow_the_group_law_and_are_0_where_they_have_no_x():
    some = pairs(some_points(8))
    first, second = some[:2]
    triples = [some[2:5], some[5:8], [first, second, plus(first, second)], [first, first, second]]
    columns = [rows(x for x, _ in column) for column in zip(*triples, strict=True)]
    found = numbers(curve.four_sums(*columns))
    expected = [
        plus(plus(one, (x2, y2 * sign)), (x3, y3 * last_sign))[0]
        for one, (x2, y2), (x3, y3) in triples[:2]
        for sign in (1, -1)
        for last_sign in (1, -1)
    ]
    assert sorted(found[:8]) == sorted(expected)
    assert (found[8:12].count(0), found[12:]) == (2, [0] * 4)


def test_what_has_no_result_becomes_the_spare_and_spoils_no_neighbour():
    first, second, spare = some_points(3)[:, None]
    found = curve.add(first, np.concatenate([first, second, curve.negate(first)]), spare)
    assert pairs(found) == [*pairs(spare), plus(*pairs(first), *pairs(second)), *pairs(spare)]
    xs = curve.x_of(curve.unpack(rows([0, 9, 2]), spare))
    assert numbers(xs) == [numbers(spare)[0], 9, numbers(spare)[0]]
    products = curve.multiply(NINE, rows([9, *cases.SMALL_ORDER] * 9))
    assert curve.is_zero(products).tolist() == [False, True, True, True, True] * 9


def test_inputs_of_unequal_lengths_are_refused():
    with pytest.raises(ValueError, match="wrong number of rows"):
        curve.multiply(rows([1, 2, 3]), rows([9, 9]))
