"""Records of named fields, such as people, as the sets that a recipe makes of them."""

import dataclasses
from collections.abc import Iterator

from dsh_psi.errors import RowError
from dsh_psi.readers.blocks import Block, ReadRequest
from dsh_psi.readers.fields import read_fields, spell_option
from dsh_psi.readers.source import InputFile
from dsh_psi.records.encoding import encode
from dsh_psi.records.recipe import Recipe
from dsh_psi.records.sparse import sparse_rows


def read_records(source: InputFile, request: ReadRequest, recipe: Recipe) -> Iterator[Block]:
    """Yield the records of the file `source`, read as `request` says and encoded by `recipe`."""
    for block, cleaned in read_fields(source, request, recipe.kinds):
        try:
            sparse = sparse_rows(recipe, cleaned, request.options.sparse_records, spell_option)
        except RowError as error:
            raise block.fault(error.row, error.cause) from None
        doubts = [
            f"{block.unit} {block.places[row]}: {cause}"
            for row, cause in sorted(cleaned.doubts + sparse)
        ]
        rows = encode(recipe, cleaned.records)
        yield dataclasses.replace(block, rows=rows, warnings=(*doubts, *block.warnings))
