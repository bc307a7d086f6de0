"""Folds text so that case, accents, punctuation and the form of a letter make no difference.

Two parties must fold alike, whatever their Python. `str.casefold`, `unicodedata`, `str.split` and
a pattern's `\\w` all follow the running Python's edition of Unicode, so none is used here.
Each code point is replaced by itself alone, from a frozen table. Composed and decomposed text still
fold alike, because the table takes letters apart and drops every mark whose order could vary.
"""

import functools
from importlib import resources

_FIRST_SYLLABLE = 0xAC00
_LEADS = range(0x1100, 0x1113)
_VOWELS = range(0x1161, 0x1176)
_TAILS = range(0x11A8, 0x11C3)


def words_of(text: str) -> list[str]:
    """Return the folded words of `text`."""
    return [word for word in text.translate(_table()).split(" ") if word]


@functools.cache
def _table() -> dict[int, str]:
    table = dict(enumerate(_hangul_syllables(), _FIRST_SYLLABLE))
    lines = resources.files(__package__).joinpath("fold_1.txt").read_text("ascii").splitlines()
    for line in lines:
        if line.startswith("#"):
            continue
        span, _, rule = line.partition(" ")
        ends = [int(end, 16) for end in span.split("-")]
        points = range(ends[0], ends[-1] + 1)
        if rule.startswith(("+", "-")):
            table.update({point: chr(point + int(rule, 16)) for point in points})
        else:
            result = "".join(chr(int(part, 16)) for part in rule.split())
            table.update(dict.fromkeys(points, result))
    return table


def _hangul_syllables() -> list[str]:
    """Every syllable as its two or three letters, in Unicode's order."""
    tails = ["", *map(chr, _TAILS)]
    return [chr(lead) + chr(vowel) + tail for lead in _LEADS for vowel in _VOWELS for tail in tails]
