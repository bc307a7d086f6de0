"""People from any file that has named columns, as the folded records from which keys are made."""

import dataclasses
import itertools
from collections.abc import Iterator

from dsh_psi.errors import InputError
from dsh_psi.people.columns import USUAL_NAMES, ColumnFinder, usual_recipe
from dsh_psi.people.folding import cleaning_kinds, fold_people, rows_without_a_key
from dsh_psi.people.recipe import PersonRecipe
from dsh_psi.readers.blocks import Block, FileError, ReadRequest
from dsh_psi.readers.fields import names_and_paths, read_fields
from dsh_psi.readers.named_rows import named_rows_in
from dsh_psi.readers.options import ReadOptions
from dsh_psi.readers.source import InputFile, input_error, open_source

_STUDIED_ROWS = 1000
_TOO_LITTLE = "too little to match on, so it matches nothing"


def read_people(source: InputFile, request: ReadRequest, recipe: PersonRecipe) -> Iterator[Block]:
    """Yield the people in the file `source`, read as `request` says and folded by `recipe`."""
    finder = ColumnFinder(recipe)
    kinds = cleaning_kinds(finder.kinds)
    for block, cleaned in read_fields(source, request, kinds, finder.choose, USUAL_NAMES):
        people = fold_people(finder, cleaned.records)
        sparse = [(row, _TOO_LITTLE) for row in rows_without_a_key(recipe.kinds, people).tolist()]
        if sparse and request.options.sparse_records == "refuse":
            raise block.fault(sparse[0][0], "too little to match on")
        absent = [f"has no column for {name}, which counts as empty" for name in finder.absent]
        finder.absent.clear()
        doubts = [
            f"{block.unit} {block.places[row]}: {cause}"
            for row, cause in sorted(cleaned.doubts + sparse)
        ]
        warnings = *absent, *doubts, *block.warnings
        yield dataclasses.replace(
            block, rows=people, folded=people.cells.tolist(), warnings=warnings
        )


def usual_fields(path: str, options: ReadOptions) -> PersonRecipe:
    """Return the fields of the people in the file at `path`, told by the names of its columns.

    `options` say how to read it.
    """
    if path == "-":
        raise InputError("standard input can be read only once, so list its columns with --fields")
    try:
        with open_source(path) as source:
            rows = named_rows_in(source, options, USUAL_NAMES)
            names, paths = names_and_paths(list(itertools.islice(rows, _STUDIED_ROWS)))
    except (FileError, OSError) as error:
        raise input_error(path, error) from None
    try:
        return usual_recipe(names + paths)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
