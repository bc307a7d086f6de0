"""Requests that every back end must answer with the bytes of the Python one."""

import collections
import functools
import itertools
import json

import numpy as np

from dsh_psi.curve import backends
from support import DATA

VECTORS = json.loads((DATA / "rfc_vectors.json").read_text())
PRIME = 2**255 - 19
ORDER = 2**252 + 27742317777372353535851937790883648493
ORACLE = backends.load("python")

# Past two registers of the widest back end.
LENGTHS = range(19)
# Past a chunk of the widest back end.
LONG = 261

SMALL_ORDER = [int.from_bytes(bytes.fromhex(x), "little") for x in VECTORS["low_order"]]
# 2 and −1 are on the twist. The last three have every other limb full, in either radix.
EDGES = [*SMALL_ORDER, 2, 9, PRIME - 1, PRIME, PRIME + 1, PRIME + 9, 2**255 - 1, 2**255]
EDGES += [2**255 + 9, 2**256 - 1, PRIME - 486662]
EDGES += [sum((2**26 - 1) << 51 * limb for limb in range(5))]
EDGES += [sum((2**25 - 1) << 51 * limb + 26 for limb in range(5))]
EDGES += [sum((2**51 - 1) << 102 * limb for limb in range(3))]
# The last two are next to multiples of the order, and stay as they are when they are clamped.
EDGE_SCALARS = [0, 2**256 - 1, 2**254 + 8, 5 * ORDER - 1, 6 * ORDER + 2]


def rows(numbers):
    joined = b"".join(int(number).to_bytes(32, "little") for number in numbers)
    return np.frombuffer(joined, np.uint8).reshape(-1, 32)


def numbers(array):
    return [int.from_bytes(row.tobytes(), "little") for row in array.reshape(-1, 32)]


def every_combination(*arrays):
    places = np.array(list(itertools.product(*(range(len(each)) for each in arrays))))
    return [each[column] for each, column in zip(arrays, places.T, strict=True)]


def random_requests(count, seed=0):
    """One request for each operation, on so many rows."""
    generator = np.random.default_rng([count, seed])

    def raw(width=32, rows=count):
        return generator.integers(0, 256, (rows, width), dtype=np.uint8)

    def points(rows=count):
        return ORACLE.compute("encode_to_points", raw(rows=rows), raw(5, 1))

    def xs(rows=count):
        return points(rows)[:, :32]

    return [
        ("multiply", raw(), raw()),
        ("multiply_fixed", raw(), xs(1)),
        ("multiply_both", raw(), raw(rows=1), xs()),
        ("multiply_in_turn", raw(), raw(), xs()),
        ("on_curve", raw() >> 1),
        ("lift", raw(), raw(1)),
        ("unpack", raw(), points(1)),
        ("unpack_trials", raw()),
        ("negate", points()),
        ("add", points(), points(), points(1)),
        ("times_eight", points()),
        ("four_sums", xs(), xs(), xs()),
        ("encode_to_x", raw(), raw(45, 1)),
        ("encode_to_points", raw(), raw(45, 1)),
        ("hash_to_curve", raw(13), raw(118, 1)),
        ("sha256", raw(32, 1), raw(40)),
    ]


def edge_requests():
    """Bad values lie between good ones, so that one which spoiled its neighbours would show."""
    some = dict((name, inputs) for name, *inputs in random_requests(2))  # noqa: C402
    first, second = some["add"][0][:, None]
    total = ORACLE.compute("add", first, second, first)
    xs = np.concatenate([rows(EDGES), some["four_sums"][0]])
    scalars = rows(EDGE_SCALARS)
    small = ORACLE.compute("unpack", rows(SMALL_ORDER), np.zeros((1, 64), np.uint8))
    # The last ones are not on the curve, or are not reduced.
    points = [first, ORACLE.compute("negate", first), second, total, small]
    points = np.concatenate([*points, rows(EDGES[6:]).reshape(-1, 64)])
    sum_xs = np.concatenate([points[[0, 2, 3], :32], rows([0, 1, 2, PRIME - 1, PRIME + 1])])
    return [
        ("multiply", *every_combination(scalars, xs)),
        *(("multiply_fixed", scalars[3:], x) for x in xs[:, None]),
        ("multiply_fixed", scalars, rows([9])),
        ("multiply_fixed", scalars[1:2], xs),
        ("multiply_both", scalars[:1], scalars[1:2], xs),
        ("multiply_in_turn", scalars[1:2], scalars[3:4], xs),
        ("multiply_in_turn", *every_combination(scalars, scalars, xs[-1:])),
        ("on_curve", xs),
        ("lift", *every_combination(xs, np.array([[0], [1], [254]], np.uint8))),
        ("unpack", *every_combination(xs, points[[0, 1, 4]])),
        ("unpack_trials", xs),
        ("negate", points),
        ("add", *every_combination(points, points, total)),
        ("times_eight", points),
        ("four_sums", *every_combination(sum_xs, sum_xs, sum_xs)),
    ]


def hash_requests():
    """Messages of the lengths at which the padding moves into another block."""
    generator = np.random.default_rng(0)
    requests = []
    for width in 0, 1, 54, 55, 56, 63, 64, 65, 106, 107, 108, 119, 120, 123, 124, 128, 300:
        messages = generator.integers(0, 256, (3, width), dtype=np.uint8)
        requests.append(("sha256", messages[:1, : width // 2], messages[:, width // 2 :]))
        requests.append(("hash_to_curve", messages, np.zeros((1, 1), np.uint8)))
    for width in 46, 47, 48, 63, 64, 256:
        domain = generator.integers(0, 256, (1, width), dtype=np.uint8)
        requests.append(("encode_to_points", rows([1, 2]), domain))
    return requests


@functools.cache
def answered(lengths):
    """Requests of these lengths, and the special ones, each with the oracle's answer."""
    requests = [request for count in lengths for request in random_requests(count)]
    requests += edge_requests() + hash_requests()
    return [(request, ORACLE.compute(*request)) for request in requests]


def watch_work(monkeypatch):
    """A function that gives the rows of each operation since it was last called.

    Trials for random points are left out, since their number is a matter of chance alone.
    """
    real, calls = backends.current(), []

    def fill(operation, out, *inputs):
        calls.append({operation: len(out)})
        real.fill(operation, out, *inputs)

    def work():
        total = sum(map(collections.Counter, calls), collections.Counter())
        calls.clear()
        del total["unpack_trials"]
        return total

    monkeypatch.setattr(backends, "current", lambda: backends.Backend(real.name, fill))
    return work
