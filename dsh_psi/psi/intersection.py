"""The two halves of one intersection, which shows the client its size and nothing else.

server   tags of k·H(token)                      →
client                                           ←   a·H(probe)
server   times k, or spoiled; shuffled           →
client   times a⁻¹; counts the tags in the set
"""

import itertools
from collections.abc import Sequence
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from dsh_psi.psi.hash_to_curve import encode_to_x, hash_to_curve
from dsh_psi.psi.scalars import Key
from dsh_psi.psi.tags import random_tags
from dsh_psi.psi.threads import spread

_Item = TypeVar("_Item")

# Which hash to the curve is H. Every client has "ro", and "nu" is quicker.
Suite = Literal["ro", "nu"]

_SUITES = {
    "ro": (hash_to_curve, b"DSH-PSI-V01-CS01-with-curve25519_XMD:SHA-512_ELL2_RO_"),
    "nu": (encode_to_x, b"DSH-PSI-V01-CS02-with-curve25519_XMD:SHA-512_ELL2_NU_"),
}
_TOKENS_AT_ONCE = 256


def token_points(tokens: Sequence[bytes], context: bytes, suite: Suite = "ro") -> list[bytes]:
    """H of each token. Tokens under different contexts have unrelated points."""
    to_curve, prefix = _SUITES[suite]
    domain = prefix + context.hex().encode()
    batches = (tokens[at : at + _TOKENS_AT_ONCE] for at in range(0, len(tokens), _TOKENS_AT_ONCE))
    return list(itertools.chain.from_iterable(to_curve(batch, domain) for batch in batches))


def secret_coins(chances: NDArray[np.float64]) -> NDArray[np.bool_]:
    """True with each of these chances, from the operating system's randomness."""
    words = random_tags(chances.size).reshape(chances.shape)
    return np.asarray((words >> np.uint64(11)) < chances * 2.0**53)


def secret_shuffle(items: Sequence[_Item]) -> list[_Item]:
    return [items[place] for place in random_tags(len(items)).argsort().tolist()]


class Blinder:
    """The client's half. Its scalar is fresh, and serves one intersection."""

    def __init__(self, context: bytes) -> None:
        self._context = context
        self._key, self._inverse = Key.fresh_with_inverse()

    def blind(self, tokens: Sequence[bytes], suite: Suite = "ro") -> list[bytes]:
        def blind_part(part: Sequence[bytes]) -> list[bytes]:
            return [self._key.times(point) for point in token_points(part, self._context, suite)]

        return spread(blind_part, tokens)

    def unblind(self, points: Sequence[bytes]) -> list[bytes]:
        return self._inverse.times_all(points)


class Evaluator:
    """The server's half. A spoiled point costs the same work as a kept one."""

    def __init__(self, key: Key) -> None:
        self._keys = {True: key, False: Key.fresh()}
        self._products: list[bytes] = []

    def __len__(self) -> int:
        return len(self._products)

    def absorb(self, points: Sequence[bytes], keep: Sequence[bool]) -> None:
        pairs = [(self._keys[kept], point) for point, kept in zip(points, keep, strict=True)]
        self._products += spread(lambda part: [key.times(point) for key, point in part], pairs)

    def shuffled(self) -> list[bytes]:
        return secret_shuffle(self._products)
