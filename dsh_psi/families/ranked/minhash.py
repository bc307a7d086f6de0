"""MinHash, whose list has one entry, and one bit of it, whose list has two."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsh_psi.families.seeds import Stream
from dsh_psi.rows import Floats, Ints, Sets

_WORDS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class RankedMinHash:
    """p₁ = J, the Jaccard similarity."""

    bands = (1,)
    value_type = ">i8"
    parameters = 1

    def law(self, points: Floats) -> Floats:
        return points[:, None]

    def nanoseconds(self, depth: int, width: float) -> float:
        return 5 * width

    def sample(self, count: int, seed: bytes) -> "SampledMinHash":
        return SampledMinHash(Stream(seed, "minhash").words(count))


@dataclass(frozen=True, eq=False)
class SampledMinHash:
    keys: NDArray[np.uint64]

    def ranked(self, rows: Sets, depth: int) -> Ints:
        least = np.empty((len(self.keys), len(rows)), np.uint64)
        step = max(1, _WORDS_AT_ONCE // max(1, len(rows.members)))
        for start in range(0, len(self.keys), step):
            order = scramble(self.keys[start : start + step, None] ^ rows.members)
            least[start : start + step] = np.minimum.reduceat(order, rows.offsets[:-1], axis=1)
        return least.T.astype(np.int64)[..., None]


@dataclass(frozen=True)
class RankedMinBit:
    """One bit of a MinHash, then its negation: p₁ = (1 + J)/2 and p₂ = (1 − J)/2.

    It separates less sharply than the whole MinHash, but its second rank rises with distance,
    which step-like and unimodal curves need.
    """

    bands = (1, 1)
    value_type = "u1"
    parameters = 1

    def law(self, points: Floats) -> Floats:
        return np.stack([1 + points, 1 - points], axis=-1) / 2

    def nanoseconds(self, depth: int, width: float) -> float:
        return RankedMinHash().nanoseconds(depth, width)

    def sample(self, count: int, seed: bytes) -> "SampledMinBit":
        return SampledMinBit(RankedMinHash().sample(count, seed))


@dataclass(frozen=True, eq=False)
class SampledMinBit:
    minhash: SampledMinHash

    def ranked(self, rows: Sets, depth: int) -> Ints:
        return (self.minhash.ranked(rows, 1) & 1) ^ np.arange(depth)


def scramble(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function, in place: a bijection in which every bit moves every bit."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    words ^= words >> np.uint64(31)
    return words
