"""The views of each kind of field, and a list of people in a form that gives them quickly.

A view takes a field's folded text, which is never empty, and gives text. An empty result means
that the field has no such view.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dsh_psi.people.names import main_words, sound_of, syllables_of
from dsh_psi.rows import Array, FoldedRecords


class View(NamedTuple):
    """The view called `name` of the field at a position in the recipe."""

    field: int
    name: str


def _whole(text: str) -> str:
    return text.replace(" ", "")


def _first_word(name: str) -> str:
    return name.partition(" ")[0]


def _of_several(name: str) -> str:
    return _first_word(name) if " " in name else ""


def _initial(name: str) -> str:
    return (syllables_of(name) or name)[0]


def _spelled(part: Callable[[str], str]) -> Callable[[str], str]:
    """Brothers and sisters often share a syllable, so a name of syllables has no such part."""
    return lambda name: "" if syllables_of(name) else part(name)


def _date(*places: int) -> Callable[[str], str]:
    def view(date: str) -> str:
        year, month, day = map(int, date.split("-"))
        # Many files leave out the century.
        numbers = year % 100, month, day
        return "-".join(str(numbers[place]) for place in places)

    return view


def _whole_code(text: str) -> str:
    # A spreadsheet drops leading zeros.
    return _whole(text).lstrip("0")


def _half(text: str) -> int:
    return len(_whole_code(text)) // 2 + 1


VIEWS: dict[str, dict[str, Callable[[str], str]]] = {
    "given": {
        "whole": _whole,
        "first": _first_word,
        "leading": _of_several,
        "sound": _spelled(lambda name: sound_of(_first_word(name))),
        "head": _spelled(lambda name: _whole(name)[:3]),
        "tail": _spelled(lambda name: _first_word(name)[-3:]),
        "initial": _initial,
    },
    "family": {
        "whole": _whole,
        "first": lambda name: main_words(name)[0],
        "last": lambda name: main_words(name)[-1],
        "sound": _spelled(lambda name: sound_of(main_words(name)[0])),
        "head": _spelled(lambda name: main_words(name)[0][:3]),
        "tail": _spelled(lambda name: _whole(name)[-3:]),
        "initial": lambda name: _initial(main_words(name)[0]),
    },
    "date": {
        "whole": _date(0, 1, 2),
        "year-month": _date(0, 1),
        "year-day": _date(0, 2),
        "month-day": _date(1, 2),
        "year": _date(0),
    },
    "address": {
        "whole": _whole_code,
        "head": lambda text: _whole_code(text)[: min(5, _half(text))],
        "tail": lambda text: _whole_code(text)[-min(5, _half(text)) :],
    },
    "code": {
        "whole": _whole_code,
        "head": lambda text: _whole_code(text)[: _half(text)],
        "tail": lambda text: _whole_code(text)[-_half(text) :],
    },
}

# The views that cut no word and no date short.
WHOLE_WORDS = ("whole", "first", "last", "leading")


def asked_view(kind: str, name: str) -> Callable[[str], str]:
    """What a query offers for a view. It is the view itself, except for `leading`.

    That view lets Maya be sure of Maya Louise, while Maya Jane, who may be her twin, is not.
    """
    if name == "leading":
        return lambda given: "" if " " in given else given
    return VIEWS[kind][name]


def word_of(text: str) -> int:
    """A view's text as 64 bits, which are 0 only if it is empty."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) | 1 if text else 0


def words_of_values(values: Sequence[str], cut: Callable[[str], str]) -> Array:
    """The word for one view of each of a field's `values`."""
    texts = [value and cut(value) for value in values]
    words = {text: word_of(text) for text in set(texts)}
    return np.array([words[text] for text in texts], np.uint64)


@dataclass(frozen=True, eq=False, repr=False)
class People:
    """Folded records, with each view worked out once for each distinct value.

    `values` has each field's distinct texts, of which the first is the empty one. `codes`, as
    (fields, rows), has each row's places among them. Queries are `asked`. `has_cut_names` is as
    for `FoldedRecords`.
    """

    kinds: tuple[str, ...]
    values: list[list[str]]
    codes: Array
    asked: bool = False
    has_cut_names: bool = False
    _words: dict[View, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, kinds: Sequence[str], records: Array, *, asked: bool = False) -> People:
        """`records` holds folded text, as (rows, fields)."""
        return cls.gathered(kinds, [FoldedRecords(records)], asked=asked)

    @classmethod
    def gathered(
        cls, kinds: Sequence[str], batches: Iterable[FoldedRecords], *, asked: bool = False
    ) -> People:
        """The same for `batches` of records, of which only one is in memory at a time."""
        places = [{"": 0} for _ in kinds]
        codes = []
        has_cut_names = False
        for records in batches:
            has_cut_names |= records.has_cut_names
            columns = zip(places, records.cells.T.tolist(), strict=True)
            found = [
                [known.setdefault(text, len(known)) for text in each] for known, each in columns
            ]
            codes.append(np.array(found, np.int32))
        values = [list(known) for known in places]
        return cls(tuple(kinds), values, np.concatenate(codes, axis=1), asked, has_cut_names)

    def __len__(self) -> int:
        return int(self.codes.shape[1])

    def __getitem__(self, rows: slice | Array) -> People:
        return replace(self, codes=self.codes[:, rows])

    def records(self) -> Array:
        """The folded text again, as (rows, fields)."""
        records = np.empty((len(self), len(self.kinds)), object)
        for position, values in enumerate(self.values):
            records[:, position] = [values[code] for code in self.codes[position].tolist()]
        return records

    def words_by_value(self, view: View) -> Array:
        if view not in self._words:
            kind = self.kinds[view.field]
            cut = asked_view(kind, view.name) if self.asked else VIEWS[kind][view.name]
            self._words[view] = words_of_values(self.values[view.field], cut)
        return self._words[view]

    def words(self, view: View) -> Array:
        """Each row's word for a view, which is 0 if the row lacks it."""
        return np.asarray(self.words_by_value(view)[self.codes[view.field]])
