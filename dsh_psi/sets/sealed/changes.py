"""Tells how a whole new file differs from the rows that a sealed set holds."""

import collections
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dsh_psi.rows import Array, Ints
from dsh_psi.sets.sealed.folder import Labelling
from dsh_psi.sets.sealed.row_table import label_texts


@dataclass(frozen=True)
class Changes:
    """`earlier` has each new row's number among the `old_rows`, or −1 if its vector is new."""

    earlier: Ints
    old_rows: int
    added: int
    changed: int
    removed: int
    is_empty: bool

    @property
    def removed_share(self) -> float:
        return self.removed / self.old_rows


def find_changes(old: Array, new: Array, labelling: Labelling | None) -> Changes:
    """Pairs up equal rows, and then those that have only their vector in common."""
    old_labels = label_texts(old)
    new_labels = label_texts(new)
    old_digests = old["digest"].tolist()
    new_digests = new["digest"].tolist()
    earlier = np.full(len(new), -1)
    # Those in the base are paired first, since they cost nothing to keep.
    unpaired = np.argsort(old["part"], kind="stable").tolist()

    def pair(old_key: Callable[[int], object], new_key: Callable[[int], object]) -> list[int]:
        waiting = collections.defaultdict(list)
        for row in reversed(unpaired):
            waiting[old_key(row)].append(row)
        for row in np.flatnonzero(earlier < 0).tolist():
            if equals := waiting.get(new_key(row)):
                earlier[row] = equals.pop()
        return [row for rows in waiting.values() for row in reversed(rows)]

    unpaired = pair(
        lambda row: old_digests[row] + old_labels[row],
        lambda row: new_digests[row] + new_labels[row],
    )
    equal = int((earlier >= 0).sum())
    unpaired = pair(old_digests.__getitem__, new_digests.__getitem__)
    arrived = np.flatnonzero(earlier < 0).tolist()

    relabelled = moved = 0
    # A row's number shifts whenever another goes, so it does not tell one row from another.
    if labelling and labelling.source != "row":
        relabelled = len(new) - len(arrived) - equal
        gone = collections.Counter(old_labels[row] for row in unpaired)
        moved = (gone & collections.Counter(new_labels[row] for row in arrived)).total()
    is_empty = equal == len(old) == len(new)
    return Changes(
        earlier, len(old), len(arrived) - moved, relabelled + moved, len(unpaired) - moved, is_empty
    )
