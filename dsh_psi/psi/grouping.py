"""The two halves of a query of a store, which shows the client how its probes fall into groups.

    client   U = a·H(t) and V = a·(P(t) ± c·H(t)) for each probe, and C = c·G           →
    server   the item (ρ·U, ρk·U, ρ·V) for each; decoys; all shuffled                   ←
    client   for an item (U′, W′, V′), the four x-coordinates of V′ ± W′ ± c·U′

For a token of the server's, P(t) = ±k·H(t) + Z, so one of the four is aρ·Z: the group's name in
this query, and in no other. For any other probe all four are random. The client counts equal ones.
"""

import collections
import os
from collections.abc import Sequence
from dataclasses import dataclass

from dsh_psi.errors import ProtocolError
from dsh_psi.psi import points
from dsh_psi.psi.intersection import secret_shuffle
from dsh_psi.psi.points import Point
from dsh_psi.psi.scalars import POINT_BYTES, Key
from dsh_psi.psi.store import PartHashes
from dsh_psi.psi.store_layout import Digests
from dsh_psi.psi.threads import spread


@dataclass(frozen=True, repr=False)
class Group:
    """`name` is the x-coordinate of aρ·Z."""

    name: bytes
    size: int


class Asker:
    """The client's half. Its scalars are fresh, and serve one query."""

    def __init__(self) -> None:
        self._blinding, self._unblinding = Key.fresh_with_inverse()
        # c. Without the term c·H(t), a store that was built to make two chosen sums equal would
        # show the server whether the client probes both.
        self._separating = Key.fresh()
        (self._spare,) = points.random_points(1, os.urandom)
        self._seen: collections.Counter[int] = collections.Counter()

    def separator(self) -> bytes:
        """C."""
        return self._separating.times_base()

    def blinded_base(self) -> bytes:
        """a·G. Were it a times a point of the server's choice, that could be some H(t)."""
        return self._blinding.times_base()

    def probes(self, hashes: PartHashes, digests: Digests, cells: Sequence[bytes]) -> list[bytes]:
        """U and V for each token, from its three `cells`."""

        def blind(places: Sequence[int]) -> list[bytes]:
            start = places[0]
            stop = start + len(places)
            sums = hashes.sums(digests[start:stop], cells[3 * start : 3 * stop], self._spare)
            hashed = hashes.keyed_points(digests[start:stop])
            terms = points.lift_at_random(list(map(self._separating.times, hashed)), os.urandom)
            shifted = points.x_bytes(points.add(sums, terms, self._spare))
            times = self._blinding.times
            return [times(u) + times(v) for u, v in zip(hashed, shifted, strict=True)]

        return spread(blind, range(len(digests)))

    def absorb(self, item_points: Sequence[bytes]) -> None:
        """Take in some items, as U′, W′ and V′ of each, all known to be on the curve."""

        def values(places: Sequence[int]) -> list[int]:
            flat = item_points[3 * places[0] : 3 * places[-1] + 3]
            terms = list(map(self._separating.times, flat[0::3]))
            return points.four_sums(flat[2::3], flat[1::3], terms)

        if bytes(POINT_BYTES) in item_points:
            raise ProtocolError("the peer sent a point of low order")
        self._seen.update(spread(values, range(len(item_points) // 3)))

    def groups(self) -> list[Group]:
        """Those of two or more items, largest first.

        One of small order is a miss. It could not be opened, and to fail on it would show the
        server that a row of its choice had matched.
        """
        found = [
            Group(value.to_bytes(32, "little"), size)
            for value, size in self._seen.items()
            if size > 1 and value not in points.SMALL_ORDER_XS
        ]
        return sorted(found, key=lambda group: -group.size)

    def unblind(self, point: bytes) -> bytes:
        return self._unblinding.times(point)


@dataclass(frozen=True, repr=False)
class Blank:
    """All of a decoy that can be made before its query: s, s·G, R, and a group of its own."""

    scalar: Key
    base_product: bytes
    filler: Point
    own_group: Point


def make_blanks(count: int) -> list[Blank]:
    def make(places: Sequence[int]) -> list[Blank]:
        scalars = [Key.fresh() for _ in places]
        drawn = points.random_multiples(2 * len(places), os.urandom)
        return [
            Blank(scalar, scalar.times_base(), filler, group)
            for scalar, filler, group in zip(scalars, drawn[::2], drawn[1::2], strict=True)
        ]

    return spread(make, range(count))


class Grouper:
    """The server's half. Spoiled and kept items cost the same work, and so do all decoys."""

    def __init__(self) -> None:
        self._renaming, self._unnaming = Key.fresh_with_inverse()
        self._items: list[bytes] = []

    def absorb(
        self, probe_points: Sequence[bytes], keys: Sequence[Key], keep: Sequence[bool]
    ) -> None:
        """Make an item of each U and V, under its part's key."""
        scalars = os.urandom(32 * len(keep))

        def make(places: Sequence[int]) -> list[bytes]:
            items = []
            for place in places:
                # One scalar for all spoiled items would make a group of the spoiled hits.
                spoiling = Key(scalars[32 * place : 32 * place + 32])
                scalar = self._renaming if keep[place] else spoiling
                first = scalar.times(probe_points[2 * place])
                last = scalar.times(probe_points[2 * place + 1])
                items.append(first + keys[place].times(first) + last)
            return items

        self._items += spread(make, range(len(keep)))

    def renamed(self, blinded_base: bytes) -> Point:
        """aρ·G, the name of the group G in this query."""
        return points.lift([self._renaming.times(blinded_base)])[0]

    def add_decoys(
        self, separator: bytes, blanks: Sequence[Blank], groups: Sequence[Point]
    ) -> None:
        """The decoy in the group D is (s·G, R, D + R ± s·C), where the client finds D."""

        def make(pairs: Sequence[tuple[Blank, Point]]) -> list[bytes]:
            fillers = [blank.filler for blank, _ in pairs]
            products = [blank.scalar.times(separator) for blank, _ in pairs]
            terms = points.lift_at_random(products, os.urandom)
            lasts = points.add(points.add([group for _, group in pairs], fillers), terms)
            columns = zip(pairs, points.x_bytes(fillers), points.x_bytes(lasts), strict=True)
            return [blank.base_product + filler + last for (blank, _), filler, last in columns]

        self._items += spread(make, list(zip(blanks, groups, strict=True)))

    def shuffled(self) -> list[bytes]:
        return secret_shuffle(self._items)

    def rekey(self, names: Sequence[bytes], label_key: Key) -> list[bytes]:
        """Each point times j/ρ."""
        return [label_key.times(self._unnaming.times(name)) for name in names]
