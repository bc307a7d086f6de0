"""RFC 9380's curve25519_XMD:SHA-512_ELL2_RO_, for many messages at once.

A bare hash will not do as an x-coordinate: whether it lies on the curve or on its twist survives
blinding, which leaks a bit of each token and partly undoes the shuffle.

A message costs two exponentiations. Each yields a square root and tells which of Elligator's two
branches to take, and the whole batch shares its three inversions.
"""

import hashlib
from collections.abc import Sequence
from typing import Any, TypeAlias

from gmpy2 import invert, mpz, powmod_base_list

Element: TypeAlias = Any  # An mpz modulo PRIME.

PRIME = mpz(2**255 - 19)
CURVE_A = mpz(486662)

# A root takes the power (p + 3)/8 = 2²⁵² − 2, whose bits are all ones. Squarings alone, and then
# a share of an inversion, are cheaper.
_SQUARINGS = mpz(2**252)
_ROOT_OF_MINUS_ONE = pow(mpz(2), (PRIME - 1) // 4, PRIME)
_DOUBLING_CONSTANT = (CURVE_A + 2) // 4


def hash_to_curve(messages: Sequence[bytes], domain: bytes) -> list[bytes]:
    """Each message's point, as the 32-byte x-coordinate of RFC 7748."""
    points = _map_to_curve(_hash_to_field(messages, domain))
    sums = [_eight_times_sum(*pair) for pair in zip(points[::2], points[1::2], strict=True)]
    inverses = _invert_all([z for _, z in sums])
    return [
        (x * inverse % PRIME).to_bytes(32, "little")
        for (x, _), inverse in zip(sums, inverses, strict=True)
    ]


def _hash_to_field(messages: Sequence[bytes], domain: bytes) -> list[Element]:
    """Two elements a message, from 96 bytes of expand_message_xmd."""
    tail = domain + bytes([len(domain)])
    tail_0, tail_1, tail_2 = b"\x00\x60\x00" + tail, b"\x01" + tail, b"\x02" + tail
    padded = hashlib.sha512(bytes(128))
    elements: list[Element] = []
    for message in messages:
        start = padded.copy()
        start.update(message + tail_0)
        base = start.digest()
        first = hashlib.sha512(base + tail_1).digest()
        mixed = (int.from_bytes(base) ^ int.from_bytes(first)).to_bytes(64)
        uniform = first + hashlib.sha512(mixed + tail_2).digest()
        elements += mpz.from_bytes(uniform[:48]) % PRIME, mpz.from_bytes(uniform[48:96]) % PRIME
    return elements


def _map_to_curve(elements: list[Element]) -> list[tuple[Element, Element]]:
    """Elligator 2. Neither −½ nor A² − 4 is a square, so nothing that is inverted is 0."""
    xs = [-CURVE_A * inverse % PRIME for inverse in _invert_all([2 * u * u + 1 for u in elements])]
    squares = [((x + CURVE_A) * x + 1) * x % PRIME for x in xs]
    powers = zip(powmod_base_list(squares, _SQUARINGS, PRIME), _invert_all(squares), strict=True)
    roots = [power * inverse * inverse % PRIME for power, inverse in powers]
    points = []
    for u, x, square, root in zip(elements, xs, squares, roots, strict=True):
        # root² is `square` times a fourth root of unity: ±1 if x is on the curve, and otherwise
        # ±i. Then −x − A is on it, with y² = 2u²·square, and (1 ∓ i)² = 2 / ±i.
        found = root * root % PRIME
        if found == square:
            y, odd = root, True
        elif found + square == PRIME:
            y, odd = root * _ROOT_OF_MINUS_ONE % PRIME, True
        else:
            times_i = found == square * _ROOT_OF_MINUS_ONE % PRIME
            factor = 1 - _ROOT_OF_MINUS_ONE if times_i else 1 + _ROOT_OF_MINUS_ONE
            x, y, odd = -x - CURVE_A, root * u * factor % PRIME, False
        points.append((x, y if y.is_odd() == odd else -y))
    return points


def _eight_times_sum(
    first: tuple[Element, Element], second: tuple[Element, Element]
) -> tuple[Element, Element]:
    """The x-coordinate of 8·(first + second), as a fraction."""
    run, rise = second[0] - first[0], second[1] - first[1]
    z = run * run % PRIME
    x = (rise * rise - (CURVE_A + first[0] + second[0]) * z) % PRIME
    for _ in range(3):
        plus, minus = x + z, x - z
        plus, minus = plus * plus, minus * minus
        cross = plus - minus
        x, z = plus * minus % PRIME, cross * (minus + _DOUBLING_CONSTANT * cross) % PRIME
    return x, z


def _invert_all(elements: list[Element]) -> list[Element]:
    """Montgomery's trick: one inversion, and three products for each element."""
    product, before = mpz(1), []
    for element in elements:
        before.append(product)
        product = product * element % PRIME
    inverse, inverses = invert(product, PRIME), []
    for element, earlier in zip(reversed(elements), reversed(before), strict=True):
        inverses.append(inverse * earlier % PRIME)
        inverse = inverse * element % PRIME
    return inverses[::-1]
