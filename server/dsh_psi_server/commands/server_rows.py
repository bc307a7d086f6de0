"""Reads the server's file for a plan."""

from collections.abc import Iterator

from dsh_psi.errors import InputError
from dsh_psi.frontend.console import note
from dsh_psi.frontend.inputs import stream_for_plan
from dsh_psi.plan.plan import Plan
from dsh_psi.readers.options import ReadOptions
from dsh_psi.readers.reading import Vectors
from dsh_psi.rows import Rows
from dsh_psi.sets.building.shards import too_many_rows
from dsh_psi.sets.sealed.folder import Labelling
from dsh_psi.sets.sealed.labelled import LabelledRows, label_fault


def server_batches(path: str, plan: Plan, options: ReadOptions) -> Iterator[Rows]:
    return (batch.rows for batch in _within_the_plan(path, plan, options, None))


def labelled_rows(
    path: str, plan: Plan, options: ReadOptions, labelling: Labelling | None
) -> Iterator[LabelledRows]:
    if labelling is None or labelling.source == "row":
        batches = _numbered_batches if labelling else server_batches
        yield from map(LabelledRows, batches(path, plan, options))
        return
    column = None if labelling.source == "id" else labelling.source
    for batch in _within_the_plan(path, plan, options, column):
        if (labels := batch.labels if column else batch.ids) is None:
            raise InputError(
                f"{path}: it has no ids to use as labels: name their column with --id-column "
                "or --labels, or give --labels row"
            )
        for row, label in enumerate(labels):
            if fault := label_fault(label, labelling.label_bytes):
                raise InputError(f"{path} {batch.where(row)}: {fault}")
        yield LabelledRows(batch.rows, labels)


def _numbered_batches(path: str, plan: Plan, options: ReadOptions) -> Iterator[Rows]:
    """Warns where the numbers may not be those that the owner has in mind."""
    if options.min_quality is not None:
        note(
            "warning: --labels row counts only the rows that --min-quality keeps, so the labels "
            "may not be the file's row numbers. --labels id is safer."
        )
    for number, batch in enumerate(_within_the_plan(path, plan, options, None)):
        if number == 0 and batch.layout and "row" in batch.layout.ignored_columns:
            note(
                "warning: --labels row gives the rows' numbers from 0, not the column 'row'. "
                "For that, give --id-column row --labels id."
            )
        yield batch.rows


def _within_the_plan(
    path: str, plan: Plan, options: ReadOptions, label_column: str | None
) -> Iterator[Vectors]:
    seen = 0
    for batch in stream_for_plan(path, plan, options, label_column=label_column):
        if (seen := seen + len(batch)) > plan.request.rows:
            raise InputError(f"{path}: {too_many_rows(plan)}")
        yield batch
