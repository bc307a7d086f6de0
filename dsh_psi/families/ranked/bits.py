"""One sampled bit, then its negation: bit sampling and anti bit-sampling as one ranked hash."""

from dataclasses import dataclass

import numpy as np

from dsh_psi.families.seeds import Stream
from dsh_psi.rows import Array, Floats, Ints


@dataclass(frozen=True)
class RankedBits:
    """p₁ = 1 − t and p₂ = t at relative Hamming distance t."""

    dim: int

    bands = (1, 1)
    value_type = "u1"
    parameters = 1

    def law(self, points: Floats) -> Floats:
        return np.stack([1 - points, points], axis=-1)

    def nanoseconds(self, depth: int, width: float) -> float:
        return 3 if depth == 1 else 20

    def sample(self, count: int, seed: bytes) -> "SampledBits":
        return SampledBits(Stream(seed, "bits").integers(self.dim, count))


@dataclass(frozen=True, eq=False)
class SampledBits:
    positions: Ints

    def ranked(self, rows: Array, depth: int) -> Ints:
        return rows[:, self.positions, None].astype(np.int64) ^ np.arange(depth)
