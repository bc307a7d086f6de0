"""The part that each column plays, in a table, a Parquet file or JSON objects.

A column claims to be the vector by its name, whatever is in it, or by holding whole vectors. One
claim is read, even if that ends in an error, and two are refused. Only when nothing claims are the
columns of numbers taken, which is `spread`'s job. What is left over is listed as ignored.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dsh_psi.readers.blocks import FileError, Sheet, Wanted
from dsh_psi.readers.cells import (
    is_base64,
    is_bit,
    is_bit_string,
    is_mostly_fractions,
    lists_numbers,
)
from dsh_psi.readers.columns import CHOOSE, Column, find_column, find_columns, only, with_role
from dsh_psi.readers.layout import FileLayout
from dsh_psi.readers.names import Role, mentions_vector, names_checksum, words_of
from dsh_psi.readers.places import (
    PlaceReader,
    find_place,
    hemisphere_columns,
    require_known_order,
)
from dsh_psi.readers.spread import holds_bits, longest_series, spread_vector

NO_SETS = 'expected sets, as JSON Lines of {"tokens": [...]} or a column of lists of tokens'
VECTOR_ROLES = ("vector", "tokens", "hash", "latitude", "longitude")

_NEVER_VALUES = ("id", "index", "label")
_HASH_DIGITS = 16


@dataclass(frozen=True)
class Selection:
    vector: Sequence[Column]
    # Whether the one column of `vector` holds all of it, as a list or a bit string.
    in_one_cell: bool
    id: Column | None
    label: Column | None
    quality: Column | None
    place: PlaceReader | None
    ignored: Sequence[Column]

    @property
    def used(self) -> list[Column]:
        """Every column whose cells are read."""
        applied = self.place.applied if self.place else ()
        return [*self.vector, *applied, *filter(None, (self.id, self.label, self.quality))]

    def layout(self, sheet: Sheet) -> FileLayout:
        notes = [*sheet.notes, *(self.place.notes if self.place else ())]
        for part, column in (("quality", self.quality), ("labels", self.label)):
            if column:
                notes.append(f"{part} from {column.handle if column.name else column}")
        return FileLayout(
            sheet.format,
            self.id.handle if self.id else None,
            tuple(column.handle for column in self.vector),
            tuple(column.handle for column in self.ignored),
            tuple(dict.fromkeys(notes)),
        )

    def advice(self, dim: int | None) -> str:
        """What to add to a complaint that the rows are not of `dim` values."""
        first = self.vector[0]
        if self.in_one_cell or first.name is not None:
            return ""
        if dim == len(self.vector) + 1 and self.id and self.id.shape == "number":
            return f"; {self.id} was read as ids, which --id-column none prevents"
        if dim == len(self.vector) - 1 and not self.id and first.is_whole:
            return f"; if {first} holds ids, pass --id-column {first.handle}"
        return ""


def select(columns: Sequence[Column], request: Wanted) -> Selection:
    options = request.options
    ids = None
    if options.id_column not in (None, "none"):
        ids = find_column(columns, options.id_column, "--id-column")
    label = None
    if request.label_column is not None:
        label = find_column(columns, request.label_column, "--labels")
    open_columns = [column for column in columns if column is not ids]
    sides = hemisphere_columns(open_columns) if request.kind == "coordinates" else {}

    if options.vector_columns is None:
        candidates = [c for c in open_columns if c is not label and c not in sides]
        vector = _find_vector(_outermost(candidates, request), request)
    else:
        named = find_columns(columns, options.vector_columns, "--vector-columns")
        vector = [column for column in named if column is not label and column not in sides]
        if not vector:
            raise FileError(f"--vector-columns names only {named[0]}, which has another use")
        if ids in vector:
            raise FileError(f"{ids} is in both --id-column and --vector-columns")
    in_one_cell = len(vector) == 1 and _holds_whole_vectors(vector[0], request)
    if request.kind == "sets" and not in_one_cell:
        raise FileError(NO_SETS)
    _refuse_sparse(vector[0], columns)

    taken = set(vector)
    spare = [column for column in open_columns if column not in taken]
    place = None
    if request.kind == "coordinates" and (in_one_cell or len(vector) == 2):
        place = PlaceReader(vector, spare, sides, request)
        spare = [column for column in spare if column not in place.applied]
    quality = _find_quality(vector[0], spare) if request.kind == "bits" else None
    if options.id_column is None:
        ids = _find_ids([c for c in spare if vector[0].is_nested or not c.is_nested], vector[0])
    ignored = [column for column in spare if column not in (ids, label, quality)]
    return Selection(vector, in_one_cell, ids, label, quality, place, ignored)


def _holds_whole_vectors(column: Column, request: Wanted) -> bool:
    if request.kind == "bits":
        return not all(map(is_bit, column.cells)) or request.options.bit_format == "int64"
    if request.kind == "reals":
        return column.shape == "list" or _is_named_vector(column)
    return request.kind == "sets" or column.shape != "number"


def _outermost(columns: Sequence[Column], request: Wanted) -> Sequence[Column]:
    """Nested keys are mostly remarks, so they count only if the outer keys have less to show."""
    outer = [column for column in columns if not column.is_nested]
    if len(outer) == len(columns) or any(column.role in VECTOR_ROLES for column in outer):
        return outer
    has_vector = any(c.shape == "list" for c in outer) or len(longest_series(outer, outer)) > 1
    return outer if has_vector and not _named_claims(columns, request) else columns


def _find_ids(spare: Sequence[Column], vector: Column) -> Column | None:
    spare = [column for column in spare if column.shape != "empty" or column.role == "id"]
    if vector.is_nested:
        # The rows of one response all inherit its id and its model's name.
        spare = [c for c in spare if len(set(c.cells)) > 1 or len(c.cells) == 1 or c.role == "id"]
        spare.sort(key=lambda column: not column.is_distinct)
    in_order = [column for column in spare if not column.is_key]
    by_preference = [
        # In a batch of responses, `id` is the service's and `custom_id` the user's.
        *(column for column in spare if vector.is_nested and column.name == "custom_id"),
        *(column for column in spare if column.own_name.casefold() == "id"),
        *with_role(spare, "id"),
        *(c for c in in_order if c.position == 0 and not c.role and c.is_whole),
        *(column for column in with_role(spare, "label") if column.shape == "text"),
        *(column for column in in_order if column.shape == "text"),
        *with_role(spare, "index"),
    ]
    return next(iter(by_preference), None)


def _find_quality(hashes: Column, spare: Sequence[Column]) -> Column | None:
    named = [c for c in spare if "quality" in words_of(c.own_name) and c.shape == "number"]
    # The PDQ tool writes hash, quality and file name, with no header.
    as_pdq = hashes.name is None and [column.position for column in spare] == [1, 2]
    if as_pdq and spare[0].is_whole and spare[1].shape == "text" and len(hashes.cells[0]) == 64:
        return spare[0]
    return named[0] if named else None


def _refuse_sparse(vector: Column, columns: Sequence[Column]) -> None:
    indices = str(vector.name).removesuffix("values") + "indices"
    if vector.own_name == "values" and any(column.name == indices for column in columns):
        raise FileError(f"{vector} is half of a sparse vector; save the vector with its zeros")


def _find_vector(columns: Sequence[Column], request: Wanted) -> list[Column]:
    free = [column for column in columns if column.role not in _NEVER_VALUES]
    if request.kind == "coordinates" and (place := find_place(free)):
        return place
    if request.kind == "bits":
        free = _without_checksums(free, request)
    if whole := _vector_in_one_column(free, request):
        if request.kind == "coordinates" and request.options.coordinate_order is None:
            require_known_order(whole)
        return [whole]
    if request.kind == "sets":
        raise FileError(NO_SETS)
    return spread_vector(columns, free, request)


def _named_claims(columns: Sequence[Column], request: Wanted) -> list[Column]:
    if request.kind == "bits":
        return [c for c in columns if c.role in ("vector", "hash") and c.shape != "empty"]
    if request.kind == "sets":
        return [c for c in with_role(columns, "tokens") if c.shape in ("list", "text")]
    return [column for column in columns if _is_named_vector(column)]


def _is_named_vector(column: Column) -> bool:
    """`features` may be prose and `embedding_model` a name, but `embedding` is the vector."""
    if column.shape == "list":
        return column.role == "vector"
    if column.shape == "number" or column.mostly(is_bit):
        return False
    clues = (
        column.role == "vector",
        mentions_vector(column.own_name),
        column.mostly(lambda c: is_base64(c) or c.startswith("0x") or is_mostly_fractions(c)),
    )
    return sum(clues) >= 2


def _vector_in_one_column(columns: Sequence[Column], request: Wanted) -> Column | None:
    own: Role = "tokens" if request.kind == "sets" else "vector"
    if named := _named_claims(columns, request):
        if request.kind == "bits":
            named += [c for c in columns if c not in named and _holds_long_hashes(c)]
        return only([column for column in named if column.name == own] or named, "the vector")

    lists = [column for column in columns if column.shape == "list"]
    foreign = with_role(lists, "vector" if request.kind == "sets" else "tokens")
    lists = [column for column in lists if column not in foreign]
    fractions = [c for c in columns if c.shape == "number" and not c.is_whole]
    if lists and (request.kind == "sets" or len(fractions) < 2):
        hashes = [c for c in columns if request.kind == "bits" and c.name and _holds_long_hashes(c)]
        return only([*lists, *hashes], "the vector")
    numeric_lists = [c for c in lists if lists_numbers(c.cells[0])]
    numeric_lists += [c for c in columns if c.shape == "text" and c.mostly(is_mostly_fractions)]
    if request.kind == "reals" and numeric_lists and len(longest_series(columns, fractions)) < 2:
        raise FileError(
            f"{numeric_lists[0]} and the columns of numbers could each hold the vector; {CHOOSE}"
        )
    if request.kind == "bits" and (strings := _bit_strings(columns, request)):
        return only(strings, "the bits")
    if foreign and len(fractions) < 2:
        wanted = "sets of tokens" if request.kind == "sets" else "vectors"
        raise FileError(
            f"this metric compares {wanted}, but the file has {foreign[0]}; "
            f"check the metric, or pass --vector-columns {foreign[0].handle}"
        )
    return None


def _without_checksums(columns: list[Column], request: Wanted) -> list[Column]:
    """Near files have unrelated checksums, so one is the vector only if nothing else could be."""
    others = [column for column in columns if not names_checksum(column.own_name)]
    has_rival = (
        _named_claims(others, request)
        or any(c.shape == "list" or len(c.cells[0]) >= _HASH_DIGITS for c in _hash_like(others))
        or sum(map(holds_bits, others)) >= 8
    )
    return others if has_rival else columns


def _hash_like(columns: Sequence[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if 2 * sum(map(_may_be_hash, column.cells)) >= len(column.cells)
        or (column.shape == "list" and column.mostly(lists_numbers))
    ]


def _may_be_hash(cell: str) -> bool:
    return len(cell) > 1 and (is_bit_string(cell.removeprefix("-")) or is_base64(cell))


def _is_decimal(column: Column) -> bool:
    return column.is_whole and not set("".join(column.cells)) <= {"0", "1"}


def _holds_long_hashes(column: Column) -> bool:
    """Long decimal numbers are left out, since times and serial numbers are such."""
    return not _is_decimal(column) and column.mostly(
        lambda cell: len(cell) >= _HASH_DIGITS and (is_bit_string(cell) or is_base64(cell))
    )


def _bit_strings(columns: Sequence[Column], request: Wanted) -> list[Column]:
    """The columns most likely to hold a hash, as against an id or a quality score."""
    spelling = request.options.bit_format
    if spelling == "base64":
        return [c for c in columns if c.mostly(is_base64) or len(columns) == 1]
    strings = [c for c in _hash_like(columns) if c.shape != "list" and not holds_bits(c)]
    strings = [c for c in strings if not c.mostly(is_base64)] or strings
    if len(columns) == 1:
        return strings
    if spelling in ("packed", "signed"):
        strings = [column for column in strings if not column.is_whole]
    if sum(map(holds_bits, columns)) >= max(2, len(columns) // 2):
        return []
    digits = {c: max(len(cell.removeprefix("-")) for cell in c.cells) for c in strings}
    strings = [column for column in strings if digits[column] > 3 or not column.is_whole]
    # Beside a long decimal number, two or three digits are likelier an id that happens to be hex.
    shortest = 4 if any(digits[column] >= _HASH_DIGITS for column in strings) else 0
    undecimal = [c for c in strings if not _is_decimal(c) and digits[c] >= shortest]
    strings = strings if spelling == "int64" else undecimal or strings
    long_enough = min(_HASH_DIGITS, max((digits[column] for column in strings), default=0))
    return [column for column in strings if digits[column] >= long_enough]
