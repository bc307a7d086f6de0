"""Secret scalars, and their action on Curve25519's x-coordinates through X25519."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass

from gmpy2 import jacobi, mpz
from nacl.bindings import crypto_scalarmult, crypto_scalarmult_base
from nacl.exceptions import CryptoError

from dsh_psi.errors import ProtocolError
from dsh_psi.psi.field import CURVE_A, PRIME
from dsh_psi.psi.threads import spread

POINT_BYTES = 32
BASE_X = (9).to_bytes(POINT_BYTES, "little")
ORDER = 2**252 + 27742317777372353535851937790883648493


@dataclass(frozen=True, repr=False)
class Key:
    """A scalar. X25519 clamps it to 2²⁵⁴ + 8j, which also clears any point's cofactor."""

    secret: bytes

    @classmethod
    def fresh(cls) -> "Key":
        return cls(secrets.token_bytes(32))

    @classmethod
    def fresh_with_inverse(cls) -> tuple["Key", "Key"]:
        while True:
            key = cls.fresh()
            if inverse := key.inverse():
                return key, inverse

    def inverse(self) -> "Key | None":
        """The key that undoes this one. It is None about once in 2¹²⁵ keys.

        The sign does not matter to an x-coordinate, so either of ±a⁻¹ mod ℓ will serve if it
        can be written in the clamped form.
        """
        scalar = int.from_bytes(self.secret, "little") & (2**254 - 8) | 2**254
        for wanted in (pow(scalar, -1, ORDER), pow(-scalar, -1, ORDER)):
            eighths = (wanted - 2**254) * pow(8, -1, ORDER) % ORDER
            if eighths < 2**251:
                return Key((2**254 + 8 * eighths).to_bytes(32, "little"))
        return None

    def times(self, point: bytes) -> bytes:
        try:
            return crypto_scalarmult(self.secret, point)
        except CryptoError:
            raise ProtocolError("the peer sent a point of low order") from None

    def times_base(self) -> bytes:
        return crypto_scalarmult_base(self.secret)

    def times_all(self, points: Sequence[bytes]) -> list[bytes]:
        return spread(lambda part: [self.times(point) for point in part], points)


def seconds_per_product() -> float:
    """On one core of this machine, from timing a few."""
    key = Key.fresh()
    trials = 300
    started = time.thread_time()
    for _ in range(trials):
        key.times(BASE_X)
    return (time.thread_time() - started) / trials


def split_points(packed: bytes) -> list[bytes]:
    return [packed[start : start + POINT_BYTES] for start in range(0, len(packed), POINT_BYTES)]


def read_points(packed: bytes) -> list[bytes]:
    """A peer's points. X25519 itself would take any 32 bytes, the twist's points included."""
    if not packed or len(packed) % POINT_BYTES:
        raise ProtocolError(f"the peer sent {len(packed)} bytes, but a point has {POINT_BYTES}")
    points = split_points(packed)
    for point in points:
        x = mpz.from_bytes(point, "little")
        if x >= PRIME or jacobi(((x + CURVE_A) * x + 1) * x, PRIME) < 0:
            raise ProtocolError("the peer sent a point that is not on the curve")
    return points
