"""Records that come from Python: dicts, or a data frame."""

import datetime
import difflib
import functools
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from dsh_psi.errors import InputError, RowError
from dsh_psi.fields.cells import Joined
from dsh_psi.fields.cleaning import Cleaned, Cleaner, CleaningOptions
from dsh_psi.fields.columns import (
    ChooseColumns,
    Columns,
    as_asked,
    column_key,
    find_sources,
    joined_names,
    keys_that_hold,
    wanted_columns,
)
from dsh_psi.fields.paths import paths_in, steps_of, values_at

_MAP_ADVICE = "Records(rows, field_columns={{{field!r}: COLUMN}})"
_STUDIED_FOR_PATHS = 1000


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


def clean_objects(kinds: Mapping[str, str], rows: Any, choose: ChooseColumns = as_asked) -> Cleaned:
    """Return `rows`, which are records in any form that Python users have, as folded text.

    `kinds` maps each field's name to its kind. `choose` may take other columns or keys than those
    of the fields' names.
    """
    given = rows if isinstance(rows, Records) else Records(rows)
    listed = given.placeholders
    further = listed.split(",") if isinstance(listed, str) else list(map(str, listed))
    cleaner = Cleaner(kinds, CleaningOptions(given.date_order, given.date_origin, further))
    wanted = wanted_columns(kinds, given.field_columns or {})
    if is_frame(given.rows):
        return cleaner.clean(_frame_columns(wanted, choose, given.rows))
    is_one = isinstance(given.rows, str) or hasattr(given.rows, "items")
    if is_one and isinstance(rows, Records):
        records = [given.rows]
    elif isinstance(given.rows, Iterable) and not is_one:
        records = list(given.rows)
    else:
        found_type = type(given.rows).__name__
        raise InputError(f"expected a list of dicts or a data frame, found {found_type}")
    values = _dict_values(list(choose(wanted, _keys_and_paths(records)).values()), records)
    return cleaner.clean([[each[place] for each in values] for place in range(len(kinds))])


def only_batch(rows: Any, checked_type: type) -> Any:
    """Return the batch in `rows` if that is a list of one batch, as a query's row is, or else None.

    `checked_type` is the type of a batch that has been checked already.
    """
    if not (isinstance(rows, list) and len(rows) == 1):
        return None
    return rows[0] if isinstance(rows[0], Records | checked_type) or is_frame(rows[0]) else None


def require_one(rows: Sized) -> None:
    """Refuse `rows` unless they are a single record."""
    if len(rows) != 1:
        raise InputError(f"expected one record, found {len(rows):,}")


def is_frame(rows: object) -> bool:
    """Return whether `rows` is a data frame of pandas, Polars or Arrow."""
    # Asked of the type, since a pandas row offers its own labels as attributes.
    return hasattr(type(rows), "columns")


def _frame_columns(wanted: Columns, choose: ChooseColumns, frame: Any) -> list[list[object]]:
    """pandas and Polars list their columns' names, and Arrow lists the columns themselves."""
    is_arrow = hasattr(type(frame), "column_names")
    labels = list(frame.column_names if is_arrow else frame.columns)
    by_name = {str(label): label for label in labels}
    names = list(map(str, labels))
    fields: list[list[object]] = []
    for source in find_sources(choose(wanted, names), names, _MAP_ADVICE):
        columns = [frame[by_name[name]] for name in source]
        if is_arrow:
            columns = [column.to_pylist() for column in columns]
        if len(columns) > 1:
            columns = [map(Joined, zip(*columns, strict=True))]
        fields.append(list(columns[0]) if columns else [None] * len(frame))
    return fields


def _keys_and_paths(records: Sequence[Any]) -> list[str]:
    """Those of the first few of the `records` that are dicts, and the keys of all."""
    dicts = [record for record in records if hasattr(record, "items")]
    items = [item for record in dicts[:_STUDIED_FOR_PATHS] for item in record.items()]
    paths = [path for key, value in items for path in paths_in(value, str(key))]
    keys = dict.fromkeys(key for record in dicts for key, _ in record.items())
    return list(dict.fromkeys([*map(str, keys), *paths]))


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
        is_known = not keys_that_hold(part).isdisjoint(seen)
        alike = difflib.get_close_matches(column_key(part), spare, n=1, cutoff=0.8)
        if alike and not is_known:
            raise InputError(
                f"no record has the key {part!r}, but there is {spare[alike[0]]!r}; say which key "
                "holds the field, or None, with Records(rows, field_columns={FIELD: KEY})"
            )
