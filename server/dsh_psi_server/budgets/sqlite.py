"""Budgets in a SQLite file, which the servers of one machine can share."""

import sqlite3
from collections.abc import Callable
from pathlib import Path

from dsh_psi.errors import StorageError
from dsh_psi.storage.state import Schema, StateFile
from dsh_psi_server.budgets.store import LONGEST_PERIOD_SECONDS, BudgetStore, Rate, Usage

_SCHEMA = Schema(
    "a file of dsh-psi budgets",
    b"DSHB",
    1,
    (
        "CREATE TABLE totals (client TEXT PRIMARY KEY, used INTEGER NOT NULL)",
        "CREATE TABLE recent (client TEXT NOT NULL, time REAL NOT NULL)",
        "CREATE INDEX recent_by_client ON recent (client, time)",
    ),
)


class SqliteStore(BudgetStore):
    """With no `path` the counts live in memory."""

    def __init__(self, path: Path | None, clock: Callable[[], float], *, create: bool) -> None:
        self.place = str(path) if path else None
        self._file = path.resolve() if path else None
        self._clock = clock
        self._state = StateFile(path, _SCHEMA, create=create)

    def usage(self, client: str, rate: Rate | None) -> Usage:
        with self._state.transaction() as state:
            return self._usage(state, client, rate)

    def charge(self, client: str, rate: Rate | None, approve: Callable[[Usage], None]) -> None:
        with self._state.transaction() as state:
            approve(self._usage(state, client, rate))
            state.execute(
                "INSERT INTO totals VALUES (?, 1) "
                "ON CONFLICT (client) DO UPDATE SET used = used + 1",
                (client,),
            )
            if rate:
                now = self._clock()
                forgotten = client, now - LONGEST_PERIOD_SECONDS
                state.execute("DELETE FROM recent WHERE client = ? AND time < ?", forgotten)
                state.execute("INSERT INTO recent VALUES (?, ?)", (client, now))

    def totals(self) -> dict[str, int]:
        with self._state.transaction() as state:
            return dict(state.execute("SELECT client, used FROM totals"))

    def reset(self, client: str) -> None:
        with self._state.transaction() as state:
            state.execute("UPDATE totals SET used = 0 WHERE client = ?", (client,))
            state.execute("DELETE FROM recent WHERE client = ?", (client,))

    def probe(self, rate: Rate | None, *, write: bool) -> None:
        if self._file and not self._file.exists():
            raise StorageError(f"{self.place}: the file has gone")
        if write:
            with self._state.transaction() as state:
                # Unlike an UPDATE that changes nothing, this does reach the disk.
                state.execute(f"PRAGMA user_version = {_SCHEMA.version}")

    def close(self) -> None:
        self._state.close()

    def _usage(self, state: sqlite3.Connection, client: str, rate: Rate | None) -> Usage:
        found = state.execute("SELECT used FROM totals WHERE client = ?", (client,)).fetchone()
        in_all = found[0] if found else 0
        if rate is None:
            return Usage(in_all)
        start = self._clock() - rate.seconds
        in_period, oldest = state.execute(
            "SELECT count(*), min(time) FROM "
            "(SELECT time FROM recent WHERE client = ? AND time > ? ORDER BY time DESC LIMIT ?)",
            (client, start, rate.queries),
        ).fetchone()
        return Usage(in_all, in_period, oldest - start if in_period else 0)
