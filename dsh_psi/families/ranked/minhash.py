"""MinHash, whose list has one entry."""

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


def scramble(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function, in place: a bijection in which every bit moves every bit."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    words ^= words >> np.uint64(31)
    return words
