"""Keys, the menu that lists them, and the tokens that a query makes from it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dsh_psi.checks import require_range
from dsh_psi.errors import InputError
from dsh_psi.people.variants import VARIANTS, Variant, varied
from dsh_psi.people.views import VIEWS, People, View, word_of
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

# The factors of a digest: any odd words that look random.
_FORM = np.array([word_of(f"digest {place}") for place in range(1 + MOST_VIEWS)], np.uint64)
_QUERIES_AT_ONCE = 128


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
            require_range("a key's field", fields[-1], 0, len(self.kinds) - 1)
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
    def views(self) -> list[View]:
        return sorted({view for key in self.keys for view in key})

    @functools.cached_property
    def view_places(self) -> Ints:
        """Each key's views as places among `views`, padded with the place after the last."""
        places = np.full((len(self.keys), MOST_VIEWS), len(self.views))
        for number, key in enumerate(self.keys):
            places[number, : len(key)] = [self.views.index(view) for view in key]
        return places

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
            if self._is_offered(key, variant)
        )
        _, _, keys, variants = np.array(found).T
        return keys, variants

    def _is_offered(self, number: int, variant: Variant) -> bool:
        key = self.keys[number]
        kinds = {self.kinds[view.field] for view in key}
        if number < len(self.possible):
            # With the family name for the given one, all of a household would have such a key.
            return not (variant.trades_names and kinds <= {"given", "address"})
        # Twins would have such a key, and so would two whose first given names alone are equal.
        is_shared = variant.trades_names and "family" not in kinds
        is_cut = variant is not VARIANTS[0] and any(view.name == "leading" for view in key)
        return variant.may_be_sure and not is_shared and not is_cut


def digests_of(numbers: Ints, words: Array) -> Array:
    """One word for each token, to compare tokens in the clear. It is no protection against anybody.

    A token is one of the `numbers` of keys, with its `words` along the last axis.
    """
    return np.asarray(words @ _FORM[1:] + (numbers + 1).astype(np.uint64) * _FORM[:1])


def key_digests(people: People, key: MatchKey, number: int) -> Array:
    """The digest of each row's token for the `key` of this `number`, or 0 if it has none."""
    digests = np.full(len(people), number + 1, np.uint64) * _FORM[0]
    is_formed = np.ones(len(people), bool)
    for view, factor in zip(key, _FORM[1:], strict=False):
        words = people.words(view)
        digests += words * factor
        is_formed &= words != 0
    return np.asarray(digests * is_formed)


def token_words(menu: Menu, people: People, rows: Ints, numbers: Ints) -> Array:
    """The words of the key `numbers[i]` for the row `rows[i]`, padded with 0."""
    return np.asarray(_word_table(menu, people)[rows[:, None], menu.view_places[numbers]])


def _word_table(menu: Menu, people: People) -> Array:
    """Each row's word for each of the menu's views, and then a 0."""
    return np.stack([*map(people.words, menu.views), np.zeros(len(people), np.uint64)], axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Probes:
    """The tokens that some queries send, by query and then in the order of the menu's offers.

    Each has the number of its query, the number of its key, its words and its digest.
    """

    queries: Ints
    keys: Ints
    words: Array
    digests: Array


def probes_of(menu: Menu, records: Array) -> Probes:
    """For each of the folded `records`, the first `menu.probes` different tokens it can form."""
    batches = []
    for start in range(0, len(records), _QUERIES_AT_ONCE):
        queries, *rest = _probes(menu, records[start : start + _QUERIES_AT_ONCE])
        batches.append([start + queries, *rest])
    return Probes(*map(np.concatenate, zip(*batches, strict=True)))


def _probes(menu: Menu, records: Array) -> tuple[Ints, Ints, Array, Array]:
    forms = People.of(menu.kinds, np.concatenate(varied(menu.kinds, records)), asked=True)
    table = _word_table(menu, forms).reshape(len(VARIANTS), len(records), -1)
    keys, variants = menu.offers
    # As (variants, queries, keys, words).
    words = table[:, :, menu.view_places]
    is_formed = ((words != 0) == (menu.view_places < len(menu.views))).all(axis=-1)
    is_offered = np.zeros((len(VARIANTS), 1, len(menu.keys)), bool)
    is_offered[variants, 0, keys] = True
    digests = digests_of(np.arange(len(menu.keys)), words) * (is_formed & is_offered)
    for later in range(1, len(VARIANTS)):
        digests[later][(digests[:later] == digests[later]).any(axis=0)] = 0
    is_new = digests[variants, :, keys].T != 0
    queries, offers = np.nonzero(is_new & (is_new.cumsum(axis=1) <= menu.probes))
    sent = variants[offers], queries, keys[offers]
    return queries, keys[offers], words[sent], digests[sent]
