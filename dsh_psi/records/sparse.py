"""Records with too little in them for a recipe to match on."""

from collections.abc import Callable

from dsh_psi.errors import RowError
from dsh_psi.fields.cleaning import Cleaned, require_choice
from dsh_psi.records.encoding import is_sparse
from dsh_psi.records.recipe import Recipe


def sparse_rows(
    recipe: Recipe, cleaned: Cleaned, sparse_records: str | None, spell: Callable[[str, str], str]
) -> list[tuple[int, str]]:
    """Return the rows of `cleaned` that are too sparse for `recipe`, each with a warning.

    Unless `sparse_records` is "unmatched", such a row is refused, with advice that `spell` writes.
    One that is sparse only without its placeholders is never refused, because a longer list of
    placeholders must not stop a file that could be read before.
    """
    require_choice("sparse_records", sparse_records, ("refuse", "unmatched"))
    rows = [row for row, record in enumerate(cleaned.records) if is_sparse(recipe, record)]
    for row in rows if sparse_records != "unmatched" else ():
        named = dict(zip(recipe.kinds, cleaned.records[row], strict=True))
        as_written = [
            bool(value) or (row, name) in cleaned.emptied for name, value in named.items()
        ]
        if is_sparse(recipe, as_written):
            empty = ", ".join(name for name, value in named.items() if not value)
            raise RowError(
                row,
                f"too little to match on, with nothing usable in {empty}; fill it in, or pass "
                f"{spell('sparse_records', 'unmatched')} to let such records match nothing",
            )
    return [(row, "too little to match on, so it matches nothing") for row in rows]
