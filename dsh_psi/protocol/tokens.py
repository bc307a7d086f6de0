"""The byte strings that go into the intersection. The first byte tells the kinds apart."""

import secrets
import struct

import numpy as np

from dsh_psi.plan.plan import Plan
from dsh_psi.plan.tables import tables_of
from dsh_psi.rows import Ints, Rows

_TABLE, _MASK, _VERDICT, _FILLER = range(4)
_VALUES_AT_ONCE = 1 << 20


def row_tokens(plan: Plan, rows: Rows) -> list[bytes]:
    """The server's tokens: one for each row and table."""
    tables, step = tables_of(plan), max(1, _VALUES_AT_ONCE // (plan.tables * plan.hashes))
    batches = (tables.values(rows[start : start + step]) for start in range(0, len(rows), step))
    return [token for values in batches for token in _encode(plan, values[:, :, None])]


def probe_tokens(plan: Plan, row: Rows) -> list[bytes]:
    """The client's tokens for a batch of one row: by table, then class, then probe."""
    return _encode(plan, tables_of(plan).probes(row))


def _encode(plan: Plan, values: Ints) -> list[bytes]:
    value_type = (plan.ranked_hash.value_type, (plan.hashes,))
    tokens = np.empty(values.shape[:3], [("kind", "u1"), ("table", ">u4"), ("values", *value_type)])
    tokens["kind"] = _TABLE
    tokens["table"] = np.arange(plan.tables)[:, None]
    tokens["values"] = values
    return list(tokens.ravel().view(f"V{tokens.itemsize}").tolist())


def mask_tokens(plan: Plan, query_number: int) -> list[bytes]:
    return [struct.pack(">BQI", _MASK, query_number, place) for place in range(plan.mask)]


def verdict_token(masked_count: int) -> bytes:
    return struct.pack(">BI", _VERDICT, masked_count)


def filler_tokens(count: int) -> list[bytes]:
    """Tokens that no client can guess, for the rows that the server does not have."""
    return [bytes([_FILLER]) + secrets.token_bytes(16) for _ in range(count)]
