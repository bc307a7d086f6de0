"""The public store of a sealed set: cells, from which a token's sum is read.

For each of the server's tokens t, in the group Z, the cells are solved so that

    P(t) = cell + cell + cell + H₂(t) = ±k·H(t) + Z + T

with a random sign, and a random T among the eight points of small order. Cells that no token sets
are random points. So without the key k every cell is a uniform point of the curve, and a
stranger's sum is as random as a member's.

A sum only ever goes into X25519, which ignores T. Adding T takes a third of the work of keeping
every cell and H₂ to the points of prime order.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsh_psi.psi import points
from dsh_psi.psi.hash_to_curve import encode_to_points, encode_to_x
from dsh_psi.psi.peeling import peel
from dsh_psi.psi.points import Point, Randomness
from dsh_psi.psi.scalars import Key, split_points
from dsh_psi.psi.store_layout import CELL_BYTES, DIGEST_BYTES, Digests, StoreLayout
from dsh_psi.rows import Array, Ints
from dsh_psi.storage.blob import Blob

SALT_BYTES = 32

# With the context, a domain tag is 44 bytes. Two more would cost SHA-512 another block.
_H = b"DSH-PSI-V1-H"
_H2 = b"DSH-PSI-V1-O"
# Any scalar will do to remove T.
_CLEARING = Key(bytes(32))
# Enough to share an inversion, and few enough to stay in the processor's cache.
_POINTS_AT_ONCE = 256


@dataclass(frozen=True)
class PartHashes:
    """The hashes of one part of a set. H and H₂ take a token's digest."""

    context: bytes

    @classmethod
    def of(cls, fingerprint: bytes, salt: bytes, number: int) -> "PartHashes":
        """The client supplies the `number`, so no choice of salts gives two parts the same H.

        With the same H, a server would see which of its blinded points came from the same probe.
        """
        return cls(hashlib.sha256(fingerprint + salt + bytes([number])).digest())

    def digests(self, tokens: Sequence[bytes]) -> Digests:
        joined = b"".join([hashlib.sha256(self.context + token).digest() for token in tokens])
        return np.frombuffer(joined, np.uint8).reshape(-1, DIGEST_BYTES)

    def keyed_points(self, digests: Digests) -> list[bytes]:
        """H, which is only ever used times a secret scalar."""
        return encode_to_x(split_points(digests.tobytes()), _H + self.context)

    def offsets(self, digests: Digests) -> list[Point]:
        """H₂. Without it, the sums of tokens that share cells would obey linear relations.

        Those survive blinding and the shuffle, and would tell a client its items from the decoys.
        """
        return encode_to_points(split_points(digests.tobytes()), _H2 + self.context)

    def sums(self, digests: Digests, cells: Sequence[bytes], spare: Point) -> list[Point]:
        """P of each token, from what `read_cells` gave. No cell can make it fail."""
        terms = points.unpack(cells, spare)
        total = self.offsets(digests)
        for first in range(3):
            total = points.add(total, terms[first::3], spare)
        return total


def read_cells(store: Blob, layout: StoreLayout, digests: Digests) -> list[bytes]:
    """The three cells of each token, end to end."""
    starts = (layout.cells_of(digests).ravel() * CELL_BYTES).tolist()
    return [store[start : start + CELL_BYTES] for start in starts]


def group_table(groups: Sequence[Point]) -> Array:
    """Groups as the rows of an array, x and then y, so that none needs a square root."""
    joined = b"".join([x.to_bytes(32, "little") + y.to_bytes(32, "little") for x, y in groups])
    return np.frombuffer(joined, np.uint8).reshape(-1, 64)


def solve_block(
    layout: StoreLayout,
    hashes: PartHashes,
    key: Key,
    digests: Digests,
    groups: Array,
    randomness: Randomness,
) -> tuple[bytes, Ints]:
    """One block's cells, and the tokens that had to be dropped.

    `digests` are the block's distinct tokens, and `groups` has a `group_table` row for each.
    """
    token_cells = layout.cells_in_block(digests)
    peeling = peel(token_cells, layout.block_cells)
    is_free = np.ones(layout.block_cells, bool)
    for _, owned in peeling.rounds:
        is_free[owned] = False

    cells = [points.BASE] * layout.block_cells
    for places in _batches(np.flatnonzero(is_free)):
        drawn = points.random_points(len(places), randomness)
        for place, point in zip(places.tolist(), drawn, strict=True):
            cells[place] = point

    for round_tokens, round_owned in peeling.rounds:
        for tokens, owned in zip(_batches(round_tokens), _batches(round_owned), strict=True):
            three = token_cells[tokens]
            others = three[three != owned[:, None]].reshape(-1, 2)
            known = hashes.offsets(digests[tokens])
            for column in others.T.tolist():
                known = points.add(known, [cells[place] for place in column])
            wanted = _wanted_sums(hashes, key, digests[tokens], groups[tokens], randomness)
            solved = points.add(wanted, points.negated(known))
            for place, point in zip(owned.tolist(), solved, strict=True):
                cells[place] = point
    return b"".join(points.pack(cells)), peeling.dropped


def are_members(
    hashes: PartHashes, key: Key, digests: Digests, cells: Sequence[bytes]
) -> list[bool]:
    """Which tokens a store holds in the group G. Only the key's holder can tell."""
    sums = hashes.sums(digests, cells, points.BASE)
    products = list(map(key.times, hashes.keyed_points(digests)))
    # For a member, P − G is the product with one of its signs, and T.
    rests = points.add(sums, points.negated([points.BASE]) * len(sums))
    pairs = zip(points.x_bytes(rests), products, strict=True)
    return [_CLEARING.times(rest) == _CLEARING.times(product) for rest, product in pairs]


def _wanted_sums(
    hashes: PartHashes, key: Key, digests: Digests, groups: Array, randomness: Randomness
) -> list[Point]:
    """±k·H(t) + Z + T. A fixed sign or a fixed T would let anyone rule out strangers offline."""
    products = list(map(key.times, hashes.keyed_points(digests)))
    keyed = points.lift_at_random(products, randomness)
    sums = points.add(keyed, points.from_coordinates(groups.tobytes()))
    return points.with_random_torsion(sums, randomness)


def _batches(numbers: Ints) -> list[Ints]:
    return [numbers[at : at + _POINTS_AT_ONCE] for at in range(0, len(numbers), _POINTS_AT_ONCE)]
