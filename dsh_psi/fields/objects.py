"""Records that come from Python: dicts, or a data frame."""

import datetime
import difflib
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from dsh_psi.errors import InputError, RowError
from dsh_psi.records.cells import Joined
from dsh_psi.records.cleaning import Cleaner, CleaningOptions
from dsh_psi.records.columns import find_sources, joined_names, wanted_columns
from dsh_psi.records.encoding import encode
from dsh_psi.records.paths import steps_of, values_at
from dsh_psi.records.recipe import Recipe, column_key
from dsh_psi.records.sparse import sparse_rows
from dsh_psi.rows import Sets

_MAP_ADVICE = "Records(rows, field_columns={{{field!r}: COLUMN}})"


@dataclass(frozen=True, eq=False, repr=False)
class Records:
    """Dicts, a data frame or one dict, with what it takes to read them. Pass it in their place.

    `rows` are the records. `field_columns` maps a field to the column or key that holds it, to
    several joined by "+", to a path into a dict such as "name.0.given", or to None if none holds
    it. `date_order` settles dates like 03/04/1985. `date_origin` is the day from which dates that
    are numbers count, or a name such as "sas". `placeholders` lists further values that count as
    empty. With `sparse_records="unmatched"`, a record with too little in it matches nothing, and
    is no error.
    """

    rows: Any
    _: KW_ONLY
    field_columns: Mapping[str, str | None] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sparse_records: Literal["refuse", "unmatched"] = "refuse"
    date_origin: str | datetime.date | None = None
    placeholders: Sequence[str] = ()


def encode_objects(recipe: Recipe, rows: Any) -> Sets:
    """Return the sets that `recipe` makes of `rows`.

    `rows` is a batch of records in any form that Python users have, or a list of one batch of one.
    """
    if isinstance(rows, list) and len(rows) == 1 and _is_batch(rows[0]):
        found = encode_objects(recipe, rows[0])
        if len(found) != 1:
            raise InputError(f"expected one record, found {len(found):,}")
        return found
    if isinstance(rows, Sets):
        return rows
    given = rows if isinstance(rows, Records) else Records(rows)
    listed = given.placeholders
    further = listed.split(",") if isinstance(listed, str) else list(map(str, listed))
    options = CleaningOptions(given.date_order, given.date_origin, further)
    cleaner = Cleaner(recipe.kinds, options)
    wanted = wanted_columns(recipe.kinds, given.field_columns or {})
    is_one = isinstance(given.rows, str) or hasattr(given.rows, "items")
    if is_frame(given.rows):
        values = _frame_values(wanted, given.rows)
    elif is_one and isinstance(rows, Records):
        values = _dict_values(list(wanted.values()), [given.rows])
    elif isinstance(given.rows, Iterable) and not is_one:
        values = _dict_values(list(wanted.values()), given.rows)
    else:
        found_type = type(given.rows).__name__
        raise InputError(f"expected a list of dicts or a data frame, found {found_type}")
    cleaned = cleaner.clean(values)
    sparse_rows(recipe, cleaned, given.sparse_records, options.spell)
    return encode(recipe, cleaned.records)


def _is_batch(rows: object) -> bool:
    return isinstance(rows, Records | Sets) or is_frame(rows)


def is_frame(rows: object) -> bool:
    """Return whether `rows` is a data frame of pandas, Polars or Arrow."""
    # Asked of the type, since a pandas row offers its own labels as attributes.
    return hasattr(type(rows), "columns")


def _frame_values(wanted: Mapping[str, str | None], frame: Any) -> list[Any]:
    """pandas and Polars list their columns' names, and Arrow lists the columns themselves."""
    is_arrow = hasattr(type(frame), "column_names")
    labels = list(frame.column_names if is_arrow else frame.columns)
    by_name = {str(label): label for label in labels}
    fields: list[Iterable[object]] = []
    for source in find_sources(wanted, list(map(str, labels)), _MAP_ADVICE):
        columns = [frame[by_name[name]] for name in source]
        if is_arrow:
            columns = [column.to_pylist() for column in columns]
        fields.append(map(Joined, zip(*columns, strict=True)) if source else [None] * len(frame))
    return list(zip(*fields, strict=True))


def _dict_values(wanted: Sequence[str | None], records: Iterable[Any]) -> list[list[object]]:
    """A key that a dict lacks is an empty field."""
    keys = [None if name is None else column_key(name) for name in wanted]
    # Most dicts have the same few keys.
    key_of = functools.cache(column_key)
    seen: dict[str, str] = {}
    values: list[list[object]] = []
    for row, record in enumerate(records):
        if isinstance(record, str) and len(keys) == 1:
            values.append([record])
            continue
        if not hasattr(record, "items"):
            raise RowError(row, f"expected a dict of fields, found {type(record).__name__}")
        found: dict[str | None, object] = {}
        for label, value in record.items():
            key = key_of(str(label))
            if key in found and key in keys:
                raise RowError(row, f"two keys are both named like {str(label)!r}")
            found[key] = value
            seen[key] = str(label)
        values.append(
            [
                found[key] if key in found else _joined_or_nested(name, record, found)
                for key, name in zip(keys, wanted, strict=True)
            ]
        )
    spare = {key: label for key, label in seen.items() if key not in keys}
    for name in filter(None, wanted):
        if column_key(name) not in seen:
            _refuse_misspelling(name, seen, spare)
    return values


def _joined_or_nested(name: str | None, record: Any, by_key: Mapping[str | None, object]) -> Joined:
    values = []
    for part in joined_names(name) if name else ():
        key = column_key(part)
        values += [by_key[key]] if key in by_key else values_at(record, steps_of(part))
    return Joined(values)


def _refuse_misspelling(name: str, seen: Mapping[str, str], spare: Mapping[str, str]) -> None:
    """Refuse a key that is absent beside a similar one, lest a slip empty the field."""
    for part in joined_names(name):
        is_known = any(column_key(key) in seen for key in (part, *steps_of(part)[:1]))
        alike = difflib.get_close_matches(column_key(part), spare, n=1, cutoff=0.8)
        if alike and not is_known:
            raise InputError(
                f"no record has the key {part!r}, but there is {spare[alike[0]]!r}; say which key "
                "holds the field, or None, with Records(rows, field_columns={FIELD: KEY})"
            )
