"""Turns records into sets whose Jaccard similarity weighs each field as the recipe says.

A complete record has about 256 members, which its fields share by weight, however long their text
is. A field's features share its members equally, so a feature is due some number of copies, such as
6.4. The feature's own hash decides how that is rounded. Two records thus round alike, and a
long document, whose features are each due less than one copy, is sampled just as its twin is.
An empty field adds nothing: it costs a match about half of what a wrong value does.
"""

import array
import functools
import hashlib
import itertools
import secrets
from collections.abc import Sequence

import numpy as np

from dsh_psi.families.ranked.minhash import scramble
from dsh_psi.fields.cleaning import Folded
from dsh_psi.records.features import pieces_of
from dsh_psi.records.recipe import Recipe
from dsh_psi.rows import Sets

_MEMBERS = 256
# Copies are counted in units of 2⁻³², so that every language gets the same whole numbers.
_ONE = 1 << 32
# With less of the weight, a record would not match even its own complete form.
_LEAST_SHARE = 0.35


def is_sparse(recipe: Recipe, record: Sequence[object]) -> bool:
    """Return whether the filled fields of `record` have too little of the weight of `recipe`."""
    filled = sum(itertools.compress(recipe.hundredths, record))
    return filled < _LEAST_SHARE * sum(recipe.hundredths)


def encode(recipe: Recipe, records: Sequence[Folded]) -> Sets:
    """Return the set that `recipe` makes of each of the folded `records`.

    Copy j of a feature is the member scramble(its hash + j).
    """
    hashes = array.array("Q")
    copies = array.array("q")
    sizes = [0]
    for record in records:
        # Anything made from a sparse record would match the other party's equally empty one.
        own = {secrets.randbits(64): 1} if is_sparse(recipe, record) else _copies(recipe, record)
        hashes.extend(own)
        copies.extend(own.values())
        sizes.append(sum(own.values()))
    counts = np.array(copies, np.int64)
    numbers = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    members = scramble(np.repeat(np.array(hashes, np.uint64), counts) + numbers.astype(np.uint64))
    offsets = np.cumsum(sizes)
    for start, stop in itertools.pairwise(offsets):
        members[start:stop].sort()
    return Sets(members, offsets)


def _copies(recipe: Recipe, record: Folded) -> dict[int, int]:
    """How many members each feature becomes, by the feature's hash."""
    total = sum(recipe.hundredths)
    due: dict[int, int] = {}
    for position, weight in enumerate(recipe.hundredths):
        pieces = pieces_of(recipe, position, record[position])
        all_parts = sum(piece.parts for piece in pieces)
        for features, parts in pieces:
            share = _ONE * _MEMBERS * weight * parts // (total * all_parts * len(features))
            for hashed in map(_hash, features):
                due[hashed] = due.get(hashed, 0) + share
    return {
        hashed: count for hashed, share in due.items() if (count := (share + hashed % _ONE) // _ONE)
    }


@functools.lru_cache(maxsize=1 << 16)
def _hash(feature: str) -> int:
    return int.from_bytes(hashlib.sha256(feature.encode()).digest()[:8], "little")
