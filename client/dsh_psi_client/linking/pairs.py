"""The pairs that answers make, the choice of one partner for each, and their file."""

import collections
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from dsh_psi.plan.answer import Answer, Match
from dsh_psi.storage.atomic import atomic_write
from dsh_psi.wording import csv_cell, printable

HEADER = b"row,id,label,strength,hits,estimate\n"


class Pair(NamedTuple):
    """A query's `row`, and one of the server's. `place` counts the query's pairs, best first.

    If `is_listed`, the hits and the estimate are those of the near-duplicate that was matched.
    """

    row: int
    place: int
    id: str | None
    label: str | None
    is_sure: bool
    hits: int | None
    estimate: float | None
    is_listed: bool


def pairs_of(row: int, name: str | None, answer: Answer) -> list[Pair]:
    """A pair for each label of the `answer`, or a single one if it matches without any."""
    name = name and printable(name)
    if not answer.rows:
        return [Pair(row, 0, name, None, False, answer.count, None, False)] * answer.match
    # Several of the server's rows may have one label, and the best of them stands for it.
    best: dict[str | None, Match] = {}
    for match in answer.rows:
        for label in map(printable, match.labels):
            best.setdefault(label, match)
    pairs = []
    for place, (shown, match) in enumerate(best.items() or [(None, answer.rows[0])]):
        # A match whose label could not be opened may be a row that has been removed.
        is_sure = match.strength == "sure" and bool(best or not answer.unopened)
        estimate = match.estimate
        pairs.append(Pair(row, place, name, shown, is_sure, match.hits, estimate, match.listed))
    return pairs


def one_to_one(pairs: Iterable[Pair], *, is_similarity: bool) -> list[Pair]:
    """Takes the strongest of the `pairs` whose row and label are both free, until none is left.

    A choice is a close call, and only possible, if a rival for its row or its label was free too
    and had nearly as many hits. Hits vary by about their square root from one seed to another.
    """

    def strength(pair: Pair) -> tuple[bool, bool, float, int]:
        closeness = (pair.estimate or 0) * (1 if is_similarity else -1)
        return pair.is_sure, not pair.is_listed, closeness, pair.hits or 0

    ranked = sorted((pair for pair in pairs if pair.label is not None), key=strength, reverse=True)
    rivals = collections.defaultdict(list)
    for pair in ranked:
        for end in _ends(pair):
            rivals[end].append(pair)
    taken: set[int | str | None] = set()
    chosen = []
    for pair in ranked:
        if taken.isdisjoint(_ends(pair)):
            free = (r for end in _ends(pair) for r in rivals[end] if taken.isdisjoint(_ends(r)))
            is_close_call = any(_is_close(rival, pair) for rival in free if rival is not pair)
            chosen.append(pair._replace(is_sure=False) if is_close_call else pair)
            taken.update(_ends(pair))
    return sorted(chosen)


def _ends(pair: Pair) -> tuple[int, str | None]:
    """A row is a number and a label is text, so one is never taken for the other."""
    return pair.row, pair.label


def _is_close(rival: Pair, chosen: Pair) -> bool:
    hits = chosen.hits or 0
    return not rival.is_listed and (rival.hits or 0) >= hits - math.sqrt(hits)


def write_pairs(path: Path, pairs: Iterable[Pair]) -> None:
    """The file at `path` gets all of the `pairs`, or stays as it was."""
    with atomic_write(path) as file:
        file.write(HEADER)
        file.writelines(_line(pair).encode() for pair in pairs)


def _line(pair: Pair) -> str:
    strength = "sure" if pair.is_sure else "possible"
    hits = "" if pair.hits is None else pair.hits
    estimate = ""
    if pair.estimate is not None and not pair.is_listed:
        # A few hits justify no more digits.
        estimate = format(float(f"{pair.estimate:.3g}"), "g")
    return f"{pair.row},{csv_cell(pair.id)},{csv_cell(pair.label)},{strength},{hits},{estimate}\n"
