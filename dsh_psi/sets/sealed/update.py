"""Makes a sealed set hold the rows of a whole new file, and reseals as little as it can.

Rows that the base has stay there. The others form the recent part, which is sealed again under a
new key each time. A row that has gone stays in the base but loses its label, so clients ignore it.
"""

import collections
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.plan.plan import Plan
from dsh_psi.protocol.sealed_layout import SealedLayout
from dsh_psi.psi.scalars import Key
from dsh_psi.psi.store import PartHashes, are_members, read_cells
from dsh_psi.psi.store_layout import Digests
from dsh_psi.rows import Array, Ints
from dsh_psi.sets.building.batches import batches_of
from dsh_psi.sets.sealed import folder as files
from dsh_psi.sets.sealed.folder import Labelling, Manifest
from dsh_psi.sets.sealed.intake import Intake, entry_type, label_texts
from dsh_psi.sets.sealed.part import BASE, RECENT, Workshop, seal_part, shard_digests, shards
from dsh_psi.sets.sealed.report import UpdateReport
from dsh_psi.sets.sealed.seal import Crew, Labels, OwnersRows, listed_labels, local_crew, seal_base
from dsh_psi.sets.sealed.version import Draft, drafting, place_rows
from dsh_psi.storage.blob import Blob
from dsh_psi.v1 import proximity_pb2 as pb

# The base is sealed again once one row in so many is recent or withdrawn.
_WEAR_LIMIT = 10


@dataclass(frozen=True)
class Difference:
    """`earlier` has each new row's number among the old, or −1 if its vector is new."""

    earlier: Ints
    added: int
    changed: int
    removed: int
    is_empty: bool


def update_set(
    path: str | os.PathLike[str],
    rows: object,
    *,
    labels: Labels = None,
    progress: Callable[[int], None] | None = None,
) -> UpdateReport:
    """Make the sealed set at `path` hold `rows`, which are all of them, and no others.

    A set with labels needs `labels` again, unless they are the rows' numbers. The other arguments
    are as for `seal_set`. The set stays whole whenever this is killed, and a server on it takes up
    the new version by itself.
    """
    listed = listed_labels(labels)

    def rows_for(plan: Plan, labelling: Labelling | None) -> OwnersRows:
        if not labelling and labels is not None:
            raise InputError(f"{path} was sealed without labels: seal it again to add them")
        if labelling and (labelling.source == "row") != (listed is None):
            needed = '"row"' if labelling.source == "row" else "a list, with one for each row"
            raise InputError(f"{path} was sealed with other labels: give labels as {needed}")
        return OwnersRows(batches_of(plan, rows), listed)

    return update_rows(Path(path), rows_for, local_crew(progress))


def update_rows(
    path: Path,
    rows_for: Callable[[Plan, Labelling | None], OwnersRows],
    crew: Crew,
    label_source: str | None = None,
    *,
    may_replace_all_labels: bool = True,
) -> UpdateReport:
    """`label_source` takes the place of the one that the set was sealed with."""
    path = path.resolve()
    if not files.is_sealed_set(path):
        raise InputError(f"{path}: not a sealed set: `dsh-psi-server seal` makes one")
    with drafting(path) as draft:
        before = files.read_manifest(path)
        files.remove_leftovers(path, before)
        plan = files.read_plan(path, before)
        if label_source is not None:
            if not before.labelling:
                raise InputError(f"{path} was sealed without labels: seal it again to add them")
            before = replace(before, label_source=label_source)
        labelling = before.labelling
        old = np.frombuffer(files.open_checked(path, before.rows, "rows")[:], entry_type(labelling))
        rows = rows_for(plan, labelling)
        intake = draft.take_in(plan, rows.batches, rows.labels, labelling)
        found = _compare(old, intake.entries, labelling)
        if labelling and labelling.source == "id" and not may_replace_all_labels:
            _require_a_known_label(path, old, intake.entries, found)
        counts = found.added, found.changed, found.removed
        if found.is_empty:
            return UpdateReport(before.public.version, *counts, 0, None)

        public = pb.SealedSet(id=before.public.id, version=before.public.version + 1)
        in_base = (found.earlier >= 0) & (old["part"][found.earlier] == BASE)
        withdrawn = before.base_rows - int(in_base.sum())
        wear = withdrawn + int((~in_base).sum())
        # Without a label to withdraw, only a new base can take a row out.
        if (withdrawn and not labelling) or _WEAR_LIMIT * wear >= len(in_base):
            report = seal_base(draft, plan, intake, labelling, public, crew)
            return UpdateReport(public.version, *counts, report.download_bytes, report)

        intake.entries["group"][in_base] = old["group"][found.earlier[in_base]]
        after = _seal_recent(draft, plan, intake, ~in_base, before, public, crew)
        sizes = SealedLayout(plan, after.public).sizes
        fetched = sum(size for digest, size in sizes.items() if digest not in before.public_files)
        return UpdateReport(public.version, *counts, fetched, None)


def _require_a_known_label(path: Path, old: Array, new: Array, found: Difference) -> None:
    """A set does not record which column its ids, or labels given in Python, came from.

    Another column in their place could show clients real names instead of pseudonyms.
    """
    kept = int((found.earlier >= 0).sum())
    if kept > 1 and set(label_texts(old)).isdisjoint(label_texts(new)):
        raise InputError(
            f"{path}: the file has {kept:,} of its rows but none of its labels, so clients would "
            "be shown others. Say which they should see, with --labels id or --labels COLUMN"
        )


def _compare(old: Array, new: Array, labelling: Labelling | None) -> Difference:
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
    return Difference(
        earlier, len(arrived) - moved, relabelled + moved, len(unpaired) - moved, is_empty
    )


def _seal_recent(
    draft: Draft,
    plan: Plan,
    intake: Intake,
    is_recent: Array,
    before: Manifest,
    public: pb.SealedSet,
    crew: Crew,
) -> Manifest:
    """Publish a version with the base of the one `before`."""
    base = before.public.parts[BASE]
    keys = [files.read_keys(draft.path, before).parts[BASE]]
    # Checked even where it is not read, so that no update vouches for a damaged base.
    store = files.open_checked(draft.path, base.digest, "cells")
    public.parts.append(base)
    if count := int(is_recent.sum()):
        # A power of 2, so that its size shows only roughly how many rows were added.
        room = 1 << (count - 1).bit_length()
        with crew(room * plan.tables) as (workers, progress):
            shop = draft.workshop(plan, workers, progress)
            left_out = None
            if not plan.mode.counts_by_row:
                # All rows are one group there, so a token in both parts would be counted twice.
                left_out = _in_base(shop, intake, is_recent, room, base, keys[BASE], store)
            recent = seal_part(shop, RECENT, room, intake.batches(is_recent), left_out)
        place_rows(intake.entries, is_recent, RECENT, recent)
        public.parts.append(recent.public)
        keys.append(recent.key)
    return draft.publish(plan, public, keys, intake.entries, before.labelling, before.base_rows)


def _in_base(
    shop: Workshop,
    intake: Intake,
    is_recent: Array,
    room: int,
    base: pb.Part,
    key: Key,
    store: Blob,
) -> Iterator[Array]:
    """For each shard of the recent rows, which of its tokens the base has."""
    plan = shop.plan
    hashes = PartHashes.of(plan.fingerprint, base.salt, BASE)

    def question(digests: Digests) -> tuple[None, tuple[_Question]]:
        cells = read_cells(store, plan.sealed_layout, digests)
        return None, (_Question(hashes, key, digests, cells),)

    pieces = shards(plan, intake.batches(is_recent), room)
    tasks = (question(shard_digests(shard, hashes)) for shard in pieces)
    # All at once, since the rows cannot be read here and for sealing at the same time.
    return iter([found for _, found in shop.workers.run(_answer, tasks)])


# No repr, since a scheduler logs the arguments of a task that fails.
@dataclass(frozen=True, eq=False, repr=False)
class _Question:
    hashes: PartHashes
    key: Key
    digests: Digests
    cells: list[bytes]


def _answer(question: _Question) -> Array:
    return np.array(are_members(question.hashes, question.key, question.digests, question.cells))
