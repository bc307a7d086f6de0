"""Records that come from Python, as the sets that a recipe makes of them."""

from typing import Any

from dsh_psi.fields.cleaning import CleaningOptions
from dsh_psi.fields.objects import Records, clean_objects, only_batch, require_one
from dsh_psi.records.encoding import encode
from dsh_psi.records.recipe import Recipe
from dsh_psi.records.sparse import sparse_rows
from dsh_psi.rows import Sets


def encode_objects(recipe: Recipe, rows: Any) -> Sets:
    """Return the sets that `recipe` makes of `rows`.

    `rows` is a batch of records in any form that Python users have, or a list of one batch of one.
    """
    if (batch := only_batch(rows, Sets)) is not None:
        found = encode_objects(recipe, batch)
        require_one(found)
        return found
    if isinstance(rows, Sets):
        return rows
    cleaned = clean_objects(recipe.kinds, rows)
    sparse_records = rows.sparse_records if isinstance(rows, Records) else "refuse"
    sparse_rows(recipe, cleaned, sparse_records, CleaningOptions().spell)
    return encode(recipe, cleaned.records)
