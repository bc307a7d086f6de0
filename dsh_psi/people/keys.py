"""Keys, the menu that lists them, and the tokens that a query makes from it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dsh_psi.checks import require_range
from dsh_psi.errors import InputError
from dsh_psi.people.variants import VARIANTS, varied
from dsh_psi.people.views import VIEWS, People, View
from dsh_psi.rows import Array, Ints

# Views of different fields, in the order of the fields.
MatchKey: TypeAlias = tuple[View, ...]

MOST_VIEWS = 4
MOST_KEYS = 256
MOST_PROBES = 1024
# So many hits on one group are a match.
THRESHOLD = 2
# In place of a key's number, for a slot or a probe that has no key.
NO_KEY = -1

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def may_be_possible(kinds: Sequence[str], key: MatchKey) -> bool:
    """It needs a view in which housemates differ. An initial or a year is only half of one.

    Only a code may stand alone.
    """
    own = [view.name for view in key if kinds[view.field] in ("given", "date", "code")]
    is_enough = len(key) > 1 or kinds[key[0].field] == "code"
    return is_enough and "leading" not in own and own not in ([], ["initial"], ["year"])


def may_be_sure(kinds: Sequence[str], key: MatchKey) -> bool:
    """It needs the whole given name, and a whole code or the whole date with a third field."""
    held = {(kinds[view.field], view.name) for view in key}
    if not held & {("given", "whole"), ("given", "leading")} or ("family", "initial") in held:
        return False
    return ("code", "whole") in held or (("date", "whole") in held and len(key) > 2)


@dataclass(frozen=True)
class Menu:
    """The keys that a query probes, most useful first, and how many of them a row stores.

    A row has `slots` for `possible` keys, which form one group, and `sure_slots` for `sure` keys,
    which form another. The sure keys are numbered after the others, so no token is in both groups.
    """

    kinds: tuple[str, ...]
    possible: tuple[MatchKey, ...]
    sure: tuple[MatchKey, ...]
    slots: int
    sure_slots: int
    probes: int

    def __post_init__(self) -> None:
        require_range("the number of keys", len(self.keys), THRESHOLD, MOST_KEYS)
        require_range("slots", self.slots, THRESHOLD, len(self.possible))
        require_range("sure_slots", self.sure_slots, THRESHOLD if self.sure else 0, len(self.sure))
        require_range("probes", self.probes, len(self.keys), MOST_PROBES)
        for key in self.keys:
            fields = [view.field for view in key]
            require_range("the number of views in a key", len(key), 1, MOST_VIEWS)
            if fields != sorted(set(fields)):
                raise InputError("a key must have different fields, in the order of the recipe")
            if any(view.name not in VIEWS[self.kinds[view.field]] for view in key):
                raise InputError("a key has a view that its field's kind lacks")
        if not all(may_be_possible(self.kinds, key) for key in self.possible):
            raise InputError("a key has no view of a given name, a date or a code")
        if not all(may_be_sure(self.kinds, key) for key in self.sure):
            raise InputError("a sure key lacks the whole given name, or a whole date or code")

    @property
    def keys(self) -> tuple[MatchKey, ...]:
        return self.possible + self.sure

    @functools.cached_property
    def offers(self) -> tuple[Ints, Ints]:
        """The key and the variant of each token that a query may send, in order of preference.

        Every key comes first as the record has it. Then the variants take turns, key by key.
        """
        ranks = [*range(len(self.possible)), *range(len(self.sure))]
        found = sorted(
            (number > 0, rank, key, number)
            for key, rank in enumerate(ranks)
            for number, variant in enumerate(VARIANTS)
            if (variant.may_be_sure or key < len(self.possible))
            and not (variant.trades_names and self._rests_on_given_name(self.keys[key]))
        )
        _, _, keys, variants = np.array(found).T
        return keys, variants

    def _rests_on_given_name(self, key: MatchKey) -> bool:
        """With the family name in its place, all of a household would have such a key."""
        return {self.kinds[view.field] for view in key} <= {"given", "address"}


def key_digests(people: People, key: MatchKey, number: int) -> Array:
    """One word for each row's token, or 0 if it cannot form the key. It is for use in the clear."""
    digests = np.full(len(people), number + 1, np.uint64)
    is_formed = np.ones(len(people), bool)
    for view in key:
        words = people.words(view)
        digests = (digests ^ digests >> np.uint64(29)) * _MULTIPLIER + words
        is_formed &= words != 0
    return np.asarray(digests * is_formed)


def token_words(menu: Menu, people: People, rows: Ints, numbers: Ints) -> Array:
    """The words of the key `numbers[i]` for the row `rows[i]`, with 0 for each absent view."""
    views = sorted({view for key in menu.keys for view in key})
    table = np.stack([*map(people.words, views), np.zeros(len(people), np.uint64)])
    places = np.full((len(menu.keys), MOST_VIEWS), len(views))
    for number, key in enumerate(menu.keys):
        places[number, : len(key)] = [views.index(view) for view in key]
    return np.asarray(table[places[numbers], rows[:, None]])


@dataclass(frozen=True, eq=False, repr=False)
class Probes:
    """The tokens that some queries send, by query and then in the order of the menu's offers.

    Each has the number of its query, the number of its key, the row of `forms` that has its values,
    and its digest.
    """

    forms: People
    queries: Ints
    keys: Ints
    rows: Ints
    digests: Array


def probes_of(menu: Menu, records: Array) -> Probes:
    """For each of the folded `records`, the first `menu.probes` different tokens it can form."""
    count = len(records)
    forms = People.of(menu.kinds, np.concatenate(varied(menu.kinds, records)), asked=True)
    by_key = np.stack([key_digests(forms, key, number) for number, key in enumerate(menu.keys)])
    digests = by_key.reshape(len(menu.keys), len(VARIANTS), count)
    for later in range(1, len(VARIANTS)):
        repeats = (digests[:, :later] == digests[:, later, None]).any(axis=1)
        digests[:, later][repeats] = 0
    keys, variants = menu.offers
    offered = digests[keys, variants].T
    is_new = offered != 0
    queries, offers = np.nonzero(is_new & (is_new.cumsum(axis=1) <= menu.probes))
    rows = variants[offers] * count + queries
    return Probes(forms, queries, keys[offers], rows, offered[queries, offers])
