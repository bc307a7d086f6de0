"""Seals rows into a set whose base holds them all."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, KeysView, Mapping, Set
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dsh_psi.checks import whole
from dsh_psi.errors import InputError
from dsh_psi.plan.plan import Plan, require_plan
from dsh_psi.protocol.sealed_layout import (
    DEFAULT_MAX_MATCHES,
    ID_BYTES,
    MOST_MATCHES,
    SealedLayout,
)
from dsh_psi.psi.labels import DEFAULT_LABEL_BYTES, MOST_LABEL_BYTES
from dsh_psi.records.objects import is_frame
from dsh_psi.sets.building.batches import batches_of
from dsh_psi.sets.building.workers import Workers, local_workers
from dsh_psi.sets.sealed import folder as files
from dsh_psi.sets.sealed.folder import Labelling
from dsh_psi.sets.sealed.intake import Intake
from dsh_psi.sets.sealed.part import BASE, seal_part
from dsh_psi.sets.sealed.report import SealReport, report_on
from dsh_psi.sets.sealed.version import Draft, drafting, place_rows
from dsh_psi.v1 import proximity_pb2 as pb

Labels = Iterable[str | int] | Literal["row"] | None
# Takes the number of tokens to seal, once the rows are known to be good. It gives the workers, and
# a function to tell of each further so many tokens.
Crew = Callable[[int], AbstractContextManager[tuple[Workers, Callable[[int], None]]]]


@dataclass(frozen=True, repr=False)
class OwnersRows:
    """Batches of rows, and their labels unless those are row numbers or there are none."""

    batches: Iterable[object]
    labels: Iterable[object] | None


def seal_set(
    plan: Plan,
    rows: object,
    path: str | os.PathLike[str],
    *,
    labels: Labels = None,
    label_bytes: int = DEFAULT_LABEL_BYTES,
    max_matches: int = DEFAULT_MAX_MATCHES,
    progress: Callable[[int], None] | None = None,
) -> SealReport:
    """Seal `rows` under fresh keys, on all cores, into the folder `path`. Open it with `SealedSet`.

    `rows` is all of the rows or, to keep memory bounded, an iterator over rows or batches. Under a
    rows plan, `labels` lets a client see which rows matched: give one for each row, of at most
    `label_bytes` in UTF-8, or "row" for the rows' numbers. One query opens the labels of at most
    `max_matches` matches. `progress` is told of each further so many tokens.

    If it is killed, the same call resumes. A sealed set at `path` gets the result as a new version.
    """
    require_plan(plan)
    source = None if labels is None else "row" if isinstance(labels, str) else "id"
    labelling = labelling_for(plan, source, label_bytes, max_matches)
    given = OwnersRows(batches_of(plan, rows), listed_labels(labels))
    return seal_rows(plan, given, Path(path), labelling, local_crew(progress))


def listed_labels(labels: Labels) -> Iterable[object] | None:
    """None if there are none, or if they are the rows' numbers."""
    if labels is None or (isinstance(labels, str) and labels == "row"):
        return None
    # These can be iterated, but give letters, keys or columns, or keep no order.
    misleads = isinstance(labels, str | bytes | Mapping | Set) or is_frame(labels)
    is_ordered_view = isinstance(labels, KeysView)
    if not isinstance(labels, Iterable) or (misleads and not is_ordered_view):
        raise InputError(
            'labels must be a list with one for each row, in their order, or "row"; '
            f"found {type(labels).__name__}"
        )
    # Arrow wraps each value in a type of its own.
    return list(labels.to_pylist()) if hasattr(labels, "to_pylist") else labels


def labelling_for(
    plan: Plan, source: str | None, label_bytes: int, max_matches: int
) -> Labelling | None:
    if source is None:
        return None
    if not plan.mode.shows_rows:
        raise InputError(
            f"labels say which row matched, but this plan reveals only the {plan.reveal}: "
            "make a plan with --reveal rows"
        )
    return Labelling(
        source,
        whole("label_bytes", label_bytes, 1, MOST_LABEL_BYTES),
        whole("max_matches", max_matches, 1, MOST_MATCHES),
    )


def local_crew(progress: Callable[[int], None] | None) -> Crew:
    @contextlib.contextmanager
    def crew(tokens: int) -> Iterator[tuple[Workers, Callable[[int], None]]]:
        with local_workers(tokens) as workers:
            yield workers, progress or (lambda done: None)

    return crew


def seal_rows(
    plan: Plan, rows: OwnersRows, path: Path, labelling: Labelling | None, crew: Crew
) -> SealReport:
    path = path.resolve()
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist")
    is_empty = path.is_dir() and not any(path.iterdir())
    if path.exists() and not is_empty and not files.is_sealed_set(path):
        raise InputError(f"{path}: exists and is not a sealed set, so it is left alone")
    with drafting(path) as draft:
        intake = draft.take_in(plan, rows.batches, rows.labels, labelling)
        return seal_base(draft, plan, intake, labelling, _next_version(path), crew)


def seal_base(
    draft: Draft,
    plan: Plan,
    intake: Intake,
    labelling: Labelling | None,
    public: pb.SealedSet,
    crew: Crew,
) -> SealReport:
    """Publish a version that has every row in its base. `public` has its id and its number."""
    with crew(plan.sealed_layout.tokens) as (workers, progress):
        shop = draft.workshop(plan, workers, progress)
        base = seal_part(shop, BASE, plan.request.rows, intake.batches())
    entries = intake.entries
    place_rows(entries, slice(None), BASE, base)
    public.parts.append(base.public)
    manifest = draft.publish(plan, public, [base.key], entries, labelling, len(entries))
    return report_on(plan, base, sum(SealedLayout(plan, manifest.public).sizes.values()))


def _next_version(path: Path) -> pb.SealedSet:
    """A set that is sealed again keeps its id, so that its old files leave the clients' caches."""
    try:
        before = files.read_manifest(path).public
    except InputError:
        return pb.SealedSet(id=secrets.token_bytes(ID_BYTES), version=1)
    return pb.SealedSet(id=before.id, version=before.version + 1)
