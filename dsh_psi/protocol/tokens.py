"""The byte strings that go into the intersection, as the rows of arrays.

The first byte tells the kinds apart, and the tokens of one kind all have one length.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsh_psi.curve.operations import ByteRows, rows_of
from dsh_psi.people.keys import MOST_VIEWS, probes_of
from dsh_psi.plan.people import PersonPlan
from dsh_psi.plan.plan import Plan
from dsh_psi.plan.tables import tables_of
from dsh_psi.rows import Array, FoldedRecords, Ints, Rows

_TABLE, _MASK, _VERDICT, _FILLER, _KEY = range(5)
_VALUES_AT_ONCE = 1 << 20
_FILLER_BYTES = 16


def row_tokens(plan: Plan, rows: Rows) -> ByteRows:
    """The server's tokens: one for each row and table."""
    if not len(rows):
        return _table_tokens(plan, np.empty((0, plan.tables, 1, plan.hashes), np.int64))
    tables = tables_of(plan)
    step = max(1, _VALUES_AT_ONCE // (plan.tables * plan.hashes))
    batches = (tables.values(rows[start : start + step]) for start in range(0, len(rows), step))
    return np.concatenate([_table_tokens(plan, values[:, :, None]) for values in batches])


def probe_tokens(plan: Plan, row: Rows) -> ByteRows:
    """The client's tokens for a batch of one row: by table, then class, then probe."""
    if isinstance(plan, PersonPlan):
        return _person_probes(plan, row)
    return _table_tokens(plan, tables_of(plan).probes(row))


def key_tokens(numbers: Ints, words: Array) -> ByteRows:
    """A person's tokens, each from the one of the `numbers` of keys and its `words`."""
    return _tokens(_KEY, (len(numbers),), (">u2", numbers), ((">u8", MOST_VIEWS), words))


def _person_probes(plan: PersonPlan, row: FoldedRecords) -> ByteRows:
    """Always as many as the plan has, and all different, whatever the record holds.

    Otherwise the server would see how much is filled in, or two equal points if two names are
    equal. So random tokens stand in for keys that cannot be formed, and for those that repeat.
    """
    probes = probes_of(plan.menu, row.cells)
    formed = key_tokens(probes.keys, probes.words)
    spare, width = plan.probes - len(formed), formed.shape[1] - 1
    noise = rows_of(os.urandom(spare * width), width)
    return np.concatenate([formed, _tokens(_FILLER, (spare,), (("u1", width), noise))])


def mask_tokens(plan: Plan, query_numbers: Sequence[int]) -> ByteRows:
    """The plan's mask tokens for each of the `query_numbers`."""
    numbers = np.array(query_numbers, np.uint64)[:, None]
    shape = len(numbers), plan.mask
    return _tokens(_MASK, shape, (">u8", numbers), (">u4", np.arange(plan.mask)))


def verdict_tokens(first: int, count: int) -> ByteRows:
    """The tokens of `count` masked counts, from the `first` on."""
    return _tokens(_VERDICT, (count,), (">u4", first + np.arange(count)))


def filler_tokens(count: int) -> ByteRows:
    """Tokens that no client can guess, for the rows that the server does not have."""
    noise = rows_of(os.urandom(_FILLER_BYTES * count), _FILLER_BYTES)
    return _tokens(_FILLER, (count,), (("u1", _FILLER_BYTES), noise))


def _table_tokens(plan: Plan, values: Ints) -> ByteRows:
    tables = ">u4", np.arange(plan.tables)[:, None]
    value_type = plan.ranked_hash.value_type, (plan.hashes,)
    return _tokens(_TABLE, values.shape[:3], tables, (value_type, values))


def _tokens(kind: int, shape: tuple[int, ...], *fields: tuple[Any, Any]) -> ByteRows:
    """Each of the `fields` is a NumPy type, and values that are broadcast to the `shape`."""
    fields = (("u1", kind), *fields)
    tokens = np.empty(shape, [(str(place), field[0]) for place, field in enumerate(fields)])
    for place, (_, values) in enumerate(fields):
        tokens[str(place)] = values
    return tokens.ravel().view(np.uint8).reshape(-1, tokens.itemsize)
