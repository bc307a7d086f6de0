"""Expands a shared seed into the same random values on every machine.

NumPy's generators may change between releases, so nothing that two parties share, or that a file
depends on, comes from them. docs/specs/protocol.md spells out the maps below and
tests/data/seeds.json freezes them.
"""

import math

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import DTypeLike, NDArray
from scipy.special import ndtri

from dsh_psi.errors import InputError
from dsh_psi.rows import Array, Floats, Ints

SEED_BYTES = 32
_NORMALS_AT_ONCE = 1 << 16


def require_seed(seed: object) -> None:
    if not isinstance(seed, bytes) or len(seed) != SEED_BYTES:
        raise InputError(f"a seed must be exactly {SEED_BYTES} bytes")


def derive(seed: bytes, label: str) -> bytes:
    """An independent seed for each label: HKDF-SHA256 with no salt."""
    require_seed(seed)
    info = b"dsh-psi/v1/" + label.encode()
    return HKDF(SHA256(), SEED_BYTES, salt=None, info=info).derive(seed)


class Stream:
    """The AES-256-CTR keystream of `derive(seed, label)`. Every value uses one 64-bit word."""

    def __init__(self, seed: bytes, label: str) -> None:
        cipher = Cipher(algorithms.AES(derive(seed, label)), modes.CTR(bytes(16)))
        self._keystream = cipher.encryptor()

    def words(self, *shape: int) -> NDArray[np.uint64]:
        raw = self._keystream.update(bytes(8 * math.prod(shape)))
        return np.frombuffer(raw, "<u8").reshape(shape)

    def uniforms(self, *shape: int) -> Floats:
        """(top 52 bits + ½) / 2⁵², which is exact in a double and never 0 or 1."""
        return ((self.words(*shape) >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52

    def integers(self, bound: int, *shape: int) -> Ints:
        """The word modulo `bound`, whose bias is below bound / 2⁶⁴."""
        return (self.words(*shape) % np.uint64(bound)).astype(np.int64)

    def normals(self, *shape: int, dtype: DTypeLike = np.float64) -> Array:
        """Φ⁻¹ of a uniform."""
        values = np.empty(math.prod(shape), dtype)
        for start in range(0, len(values), _NORMALS_AT_ONCE):
            part = values[start : start + _NORMALS_AT_ONCE]
            part[:] = ndtri(self.uniforms(len(part)))
        return values.reshape(shape)
