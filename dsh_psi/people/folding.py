"""From cleaned fields to the folded records from which keys are made."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.fields.cleaning import NAME_WITH_COMMAS
from dsh_psi.fields.columns import Columns
from dsh_psi.fields.objects import clean_objects, only_batch, require_one
from dsh_psi.people.columns import ColumnFinder, has_any_column
from dsh_psi.people.names import bare_name, split_name, syllables_of
from dsh_psi.people.recipe import PersonRecipe
from dsh_psi.rows import FoldedRecords, Ints

_CLEANED_AS = {"date": "date", "address": "text", "code": "code"}


def cleaning_kinds(kinds: Mapping[str, str]) -> dict[str, str]:
    """For fields of a person's `kinds`, the kinds as which they are cleaned."""
    return {name: _CLEANED_AS.get(kind, NAME_WITH_COMMAS) for name, kind in kinds.items()}


def fold_people(finder: ColumnFinder, records: Sequence[Sequence[str]]) -> FoldedRecords:
    """From cleaned `records`, which have the fields that the `finder` reads."""
    recipe = finder.recipe
    cells = np.array(records, object).reshape(len(records), len(finder.kinds))
    columns = dict(zip(finder.kinds, cells.T.tolist(), strict=True))
    names = {}
    for kind in ("given", "family"):
        parts = [columns[name] for name in columns if finder.kinds[name] == kind]
        joined = list(map(" ".join, zip(*parts, strict=True)))
        bare = {text: bare_name(text.replace(",", " ").split(), kind) for text in set(joined)}
        names[kind] = [bare[text] for text in joined]
    has_cut_names = False
    for name in (name for name in columns if finder.kinds[name] == "name"):
        for row, whole in enumerate(columns[name]):
            if whole:
                split = split_name([part.split() for part in whole.split(",")])
                names["given"][row], names["family"][row] = split
                has_cut_names |= "," not in whole and not syllables_of(whole)
    folded = np.empty((len(records), len(recipe.kinds)), object)
    for position, each in enumerate(recipe.folded_fields):
        folded[:, position] = names[each.kind] if each.kind in names else columns[each.name]
    return FoldedRecords(folded, has_cut_names)


def fold_objects(recipe: PersonRecipe, rows: Any) -> FoldedRecords:
    """`rows` is a batch of people in any form that Python users have, or a list of one batch."""
    if (batch := only_batch(rows, FoldedRecords)) is not None:
        found = fold_objects(recipe, batch)
        require_one(found)
        return found
    if isinstance(rows, FoldedRecords):
        if rows.cells.shape[1] != len(recipe.kinds):
            raise InputError("these people were read with other fields than the plan's")
        return rows
    finder = ColumnFinder(recipe)

    def choose(wanted: Columns, present: Sequence[str]) -> Columns:
        chosen = finder.choose(wanted, present)
        # A key that a dict lacks is an empty field, so wrong keys would quietly match nothing.
        if present and not has_any_column(chosen, present):
            fields = ", ".join(each.name for each in recipe.fields)
            raise InputError(
                f"no key or column holds any of the fields {fields}; say which do, with "
                "Records(rows, field_columns={FIELD: KEY})"
            )
        return chosen

    cleaned = clean_objects(cleaning_kinds(finder.kinds), rows, choose)
    return fold_people(finder, cleaned.records)


def rows_without_a_key(kinds: Sequence[str], records: FoldedRecords) -> Ints:
    """Those of the `records` that can form no key, however rare their values are."""
    filled = records.cells != ""
    has_code = filled[:, [kind == "code" for kind in kinds]].any(axis=1)
    has_own = filled[:, [kind in ("given", "date") for kind in kinds]].any(axis=1)
    return np.flatnonzero(~has_code & ~(has_own & (filled.sum(axis=1) > 1)))
