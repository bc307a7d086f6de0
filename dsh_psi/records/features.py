"""Cuts a field into small overlapping pieces, its features, so that a typo spoils only a few.

A feature starts with a prefix that says what it may be equal to. All names have one prefix, so
given and family names may be swapped, and all text has another, so address lines may be. Each date
and each code has its own. Frozen as version 1 of the recipe:
docs/specs/record-recipe.md spells it out.
"""

import re
from typing import NamedTuple

from dsh_psi.records.recipe import Recipe

# Chinese and Korean names are two or three syllables with no space, each of them chosen for itself.
_HAN = "\u3400-\u4dbf\u4e00-\u9fff\U00020000-\U0003ffff"
_SYLLABLE = re.compile(f"([{_HAN}]|[\u1100-\u1112][\u1161-\u1175][\u11a8-\u11c2]?)")
# A longer word counts no more, or a long family name would make a whole family look alike.
_FULL_WORD = 4
# Every long text has nearly all pairs of letters.
_DOCUMENT_RUN = 5


class Piece(NamedTuple):
    """Features that share `parts` of their field's weight equally."""

    features: set[str]
    parts: int = 1


def pieces_of(recipe: Recipe, position: int, folded: str) -> list[Piece]:
    """Return the pieces of the `folded` value of the field at `position` in `recipe`."""
    kind = recipe.fields[position].kind
    if not folded:
        return []
    if kind == "name":
        return _name_pieces(folded.split(" "))
    if kind == "date":
        return [Piece(_date_features(f"d{position}:", *map(int, folded.split("-"))))]
    joined = folded.replace(" ", "")
    if kind == "code":
        # A spreadsheet drops a postcode's leading zeros.
        return [Piece(_runs(f"c{position}:", joined.lstrip("0") or "0", 2))]
    return [Piece(_runs("t:", joined, _DOCUMENT_RUN if recipe.is_for_documents else 2))]


def _name_pieces(words: list[str]) -> list[Piece]:
    pieces: list[Piece] = []
    for word in words:
        cut = _SYLLABLE.split(word)
        syllables = cut[1::2]
        others = filter(None, cut[::2])
        pieces += [Piece({f"n:{syllable}"}) for syllable in syllables]
        pieces += [Piece(_runs("n:", other, 2), min(len(other), _FULL_WORD)) for other in others]
    return pieces


def _date_features(prefix: str, year: int, month: int, day: int) -> set[str]:
    """The three numbers and their three pairs. A typo keeps half, and a stranger seldom any.

    The century is left out, since many files leave it out. The day and the month are told apart
    only beside the year, so a date with the two swapped keeps two thirds.
    """
    short_year = f"y{year % 100}"
    singles = [short_year, f"{month}", f"{day}"]
    pairs = [f"{short_year}m{month}", f"{short_year}d{day}", f"{min(month, day)}-{max(month, day)}"]
    return {prefix + feature for feature in singles + pairs}


def _runs(prefix: str, text: str, length: int) -> set[str]:
    """Every run of `length` code points, with a space to mark either end of the text."""
    padded = f" {text} "
    starts = range(max(1, len(padded) - length + 1))
    return {prefix + padded[start : start + length] for start in starts}
