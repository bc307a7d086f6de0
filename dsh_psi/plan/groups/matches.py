"""Turns the groups that matched, and the labels under them, into an answer."""

from collections.abc import Sequence
from typing import Literal

from dsh_psi.plan.answer import Answer, Match
from dsh_psi.plan.plan import Plan
from dsh_psi.psi.labels import OpenedGroup


def answer_without_labels(plan: Plan, hits: Sequence[int]) -> Answer:
    """`hits` has the size of each group that matched, largest first."""
    rows = tuple(_match(plan, count, OpenedGroup(())) for count in hits)
    return Answer(bool(rows), None, rows=rows)


def answer_with_labels(plan: Plan, hits: Sequence[int], opened: Sequence[OpenedGroup]) -> Answer:
    """`opened` has what was read for the first of the groups, and perhaps for unused places.

    A group without a label is a row that has been removed, and gives no match.
    """
    found = _with_sure_groups_joined(list(zip(hits, opened, strict=False)))
    # In a crowd a row keeps few tokens, so an exact copy of it can have more hits on its neighbour.
    found.sort(key=lambda pair: (not pair[1].is_sure, -_share_hit(plan, *pair)))
    shown = {label for _, group in found for label in group.own}
    rows = []
    for count, group in found:
        if group.own:
            rows.append(_match(plan, count, group))
        if guests := tuple(label for label in group.guests if label not in shown):
            rows.append(_match(plan, count, group, guests))
            shown.update(guests)
    unopened = [_match(plan, count, OpenedGroup(())) for count in hits[len(opened) :]]
    return Answer(bool(rows or unopened), None, rows=(*rows, *unopened), unopened=len(unopened))


def _with_sure_groups_joined(found: list[tuple[int, OpenedGroup]]) -> list[tuple[int, OpenedGroup]]:
    """A person has two groups, and one match. Only their labels tell which two belong together."""
    others = [pair for pair in found if not pair[1].is_sure]
    joined = []
    for hits, sure in (pair for pair in found if pair[1].is_sure):
        labels = set(sure.own)
        same_row = next((pair for pair in others if labels.intersection(pair[1].own)), None)
        if same_row is None:
            joined.append((hits, sure))
            continue
        others.remove(same_row)
        more_hits, group = same_row
        guests = tuple(label for label in group.own + group.guests if label not in labels)
        joined.append((hits + more_hits, OpenedGroup(sure.own, guests, group.tokens, True)))
    return joined + others


def _share_hit(plan: Plan, hits: int, group: OpenedGroup) -> float:
    return hits / max(hits, group.tokens or plan.tables)


def _match(plan: Plan, hits: int, group: OpenedGroup, guests: tuple[str, ...] = ()) -> Match:
    """The match of the group's own row, or else of these `guests`."""
    estimate = float(plan.value_for_hits(plan.tables * _share_hit(plan, hits, group)))
    is_sure = group.is_sure or (plan.sure_hits is not None and hits >= plan.sure_hits)
    strength: Literal["sure", "possible"] = "sure" if is_sure and not guests else "possible"
    return Match(hits, guests or group.own, estimate, bool(guests), strength)
