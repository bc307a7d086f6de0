"""Ranked hashes: one value h(x) for the server, and a list for the client, likeliest first."""

from dsh_psi.families.ranked.base import RankedHash, RankedSample
from dsh_psi.families.ranked.bits import RankedBits
from dsh_psi.families.ranked.cross_polytope import RankedCrossPolytope
from dsh_psi.families.ranked.grid import RankedGrid
from dsh_psi.families.ranked.minhash import RankedMinBit, RankedMinHash

__all__ = [
    "RankedBits",
    "RankedCrossPolytope",
    "RankedGrid",
    "RankedHash",
    "RankedMinBit",
    "RankedMinHash",
    "RankedSample",
]
