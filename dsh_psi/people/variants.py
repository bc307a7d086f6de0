"""Other ways in which the server may have written a query's record.

Each costs the client some probes, and the server no room. A variant that does not apply to a record
gives the record itself, and so no new token.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsh_psi.people.names import cut_before_family, main_words, other_names
from dsh_psi.rows import Array

Names = tuple[str, str]


class Variant(NamedTuple):
    """How it changes the given and the family name, and each date.

    One that `trades_names` may put the family name in the given name's place.
    """

    may_be_sure: bool
    names: Callable[[str, str], Names] = lambda given, family: (given, family)
    date: Callable[[str], str] = lambda date: date
    trades_names: bool = False


def _family_read_first(given: str, family: str) -> Names:
    """The query had a whole name that starts with the family name, as Kim Min Jun does."""
    first, *rest = f"{given} {family}".split() or [""]
    return (" ".join(rest), first) if len(rest) > 1 else (given, family)


def _family_written_first(given: str, family: str) -> Names:
    """The server had such a whole name."""
    words = f"{family} {given}".split()
    return cut_before_family(words) if len(words) > 2 else (given, family)


def _two_family_names(given: str, family: str) -> Names:
    """The query had a whole name that ends in two family names."""
    rest, _, last = given.rpartition(" ")
    return (rest, f"{last} {family}") if rest and family else (given, family)


def _one_family_name(given: str, family: str) -> Names:
    """The server had such a whole name."""
    return cut_before_family(f"{given} {family}".split()) if given and family else (given, family)


def _second_given_name(given: str, family: str) -> Names:
    words = main_words(given)
    return (words[1] if len(words) > 1 else given), family


def _nickname(place: int) -> Callable[[str, str], Names]:
    def rename(given: str, family: str) -> Names:
        others = other_names(given.partition(" ")[0])
        return (others[place] if place < len(others) else given), family

    return rename


def _day_for_month(date: str) -> str:
    year, month, day = date.split("-")
    return f"{year}-{day}-{month}" if 1 <= int(day) <= 12 else date


VARIANTS = (
    Variant(True),
    Variant(True, lambda given, family: (family, given), trades_names=True),
    Variant(True, lambda given, family: (given.partition(" ")[0], family)),
    Variant(False, date=_day_for_month),
    Variant(False, _nickname(0)),
    Variant(False, _second_given_name),
    Variant(True, _one_family_name),
    Variant(True, _two_family_names),
    Variant(True, _family_read_first, trades_names=True),
    Variant(True, _family_written_first, trades_names=True),
    Variant(False, _nickname(1)),
    Variant(False, _nickname(2)),
)


def varied(kinds: Sequence[str], records: Array) -> Array:
    """Every variant of folded `records`, as (variants, rows, fields). The first is the record."""
    forms = np.repeat(records[None], len(VARIANTS), axis=0)
    places = [kinds.index(kind) if kind in kinds else None for kind in ("given", "family")]
    names = [[""] * len(records) if at is None else records[:, at].tolist() for at in places]
    dates = [position for position, kind in enumerate(kinds) if kind == "date"]
    for form, variant in zip(forms[1:], VARIANTS[1:], strict=True):
        renamed = list(map(variant.names, *names))
        for side, place in enumerate(places):
            if place is not None:
                form[:, place] = [pair[side] for pair in renamed]
        for place in dates:
            form[:, place] = [date and variant.date(date) for date in records[:, place]]
    return forms
