"""Search by hashing: probe the tables, drop the repeats, and check what is left."""

from collections.abc import Iterator

import numpy as np

from dsh_psi.index.exact import Checker
from dsh_psi.index.keys import Hasher
from dsh_psi.index.results import Tally
from dsh_psi.index.tables import Runs, Tables
from dsh_psi.rows import Ints

_KEYS_AT_ONCE = 1 << 20
_PROBES_AT_ONCE = 1 << 15
_ENTRIES_AT_ONCE = 1 << 18
_FIRST_WINDOW = 32


def probe_all(checker: Checker, hasher: Hasher, tables: Tables) -> None:
    """Check every row that a query's probes reach."""
    for queries, runs in _located(checker, hasher, tables):
        # A query in a dense spot has long runs, so the work is cut by entries, not by queries.
        loads = runs.lengths.sum(axis=1).cumsum() // _ENTRIES_AT_ONCE
        cuts = [0, *np.flatnonzero(np.diff(loads)) + 1, len(queries)]
        for part in map(slice, cuts, cuts[1:]):
            fetched = _fetch(tables, queries[part], runs[part])
            _check_fresh(checker, fetched, _distinct(fetched))


def probe_one(checker: Checker, hasher: Hasher, tables: Tables, cap: int) -> None:
    """Read each query's runs in doubling windows, until a match or `cap` fetches without one."""
    tally = checker.tally
    for queries, runs in _located(checker, hasher, tables):
        totals, read = runs.lengths.sum(axis=1), np.zeros(len(queries), np.int64)
        active, seen = np.arange(len(queries)), np.empty(0, np.int64)
        while len(active):
            own = queries[active]
            window = np.minimum(read[active] + _FIRST_WINDOW, cap - _fetches(tally, own))
            fetched = _fetch(tables, own, runs[active].window(read[active], window))
            fresh = np.setdiff1d(_distinct(fetched), seen, assume_unique=True)
            _check_fresh(checker, fetched, fresh)
            seen = np.concatenate([seen, fresh])
            read[active] += window
            is_waiting = ~tally.has_match[own] & (read[active] < totals[active])
            tally.gave_up[own] = is_waiting & (_fetches(tally, own) >= cap)
            active = active[is_waiting & ~tally.gave_up[own]]


def _located(checker: Checker, hasher: Hasher, tables: Tables) -> Iterator[tuple[Ints, Runs]]:
    """Queries and their runs. Hashing is fastest in large batches, and lookups in small ones."""
    probes, band = len(hasher.probe_tables), checker.band
    batch, step = max(1, min(_KEYS_AT_ONCE // probes, 1024)), max(1, _PROBES_AT_ONCE // probes)
    for first in range(0, len(checker.queries), batch):
        rows = band.metric.unpack(checker.queries[first : first + batch], band.dim)
        keys, queries = hasher.probe_keys(rows), first + np.arange(len(rows))
        for top in range(0, len(rows), step):
            part = slice(top, top + step)
            yield queries[part], tables.locate(hasher.probe_tables, keys[part])


def _fetch(tables: Tables, queries: Ints, runs: Runs) -> Ints:
    """Each fetch as a pair in one word, the query above the row."""
    owners, rows = tables.fetch(runs)
    return queries[owners] << 32 | rows


def _distinct(pairs: Ints) -> Ints:
    # Sorted, and faster than np.unique.
    ordered = np.sort(pairs)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _check_fresh(checker: Checker, fetched: Ints, fresh: Ints) -> None:
    queries = fresh >> 32
    np.add.at(checker.tally.candidates, queries, 1)
    np.add.at(checker.tally.duplicates, fetched >> 32, 1)
    np.subtract.at(checker.tally.duplicates, queries, 1)
    checker.check(queries, fresh & 0xFFFFFFFF)


def _fetches(tally: Tally, queries: Ints) -> Ints:
    return tally.candidates[queries] + tally.duplicates[queries]
