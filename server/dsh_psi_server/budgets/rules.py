"""Holds each client to a total and a rate, whichever store keeps the counts."""

import math
import os
import re
import time
from collections.abc import Callable
from pathlib import Path

from dsh_psi.errors import ExhaustedError, InputError, StorageError
from dsh_psi.frontend.transport import FilePath
from dsh_psi.wording import counted
from dsh_psi_server.budgets.sqlite import SqliteStore
from dsh_psi_server.budgets.store import BudgetStore, Rate, Usage

_URL_STARTS = "postgresql://", "postgres://"
# Taken for a file's name, any of these would show its password in the error.
_MISTYPED_URL = re.compile(r".*://|postgres[\w+]*:|.*password\s*=", re.I | re.S)


class Budgets:
    """`state` is a SQLite file, a PostgreSQL URL, or None for memory. Only SQLite uses `clock`."""

    def __init__(
        self,
        total: int | None,
        rate: Rate | None,
        state: FilePath | None,
        clock: Callable[[], float] = time.time,
        *,
        create: bool = True,
    ) -> None:
        self.total = total
        self.rate = rate
        self.path = None if state is None or is_database_url(state) else Path(state)
        self.store: BudgetStore
        if state is not None and self.path is None:
            self.store = _postgres_store(os.fspath(state), create)
        else:
            self.store = SqliteStore(self.path, clock, create=create)
        self._has_limits = total is not None or rate is not None
        self._has_failed = False

    def check(self, client: str) -> None:
        """Refuse early, and charge nothing."""
        if self._has_limits:
            self._require_room(self.store.usage(client, self.rate))

    def charge(self, client: str) -> None:
        # A store that lasts is kept up even without limits, since it may be given some later.
        if self._has_limits or self.store.place:
            try:
                self.store.charge(client, self.rate, self._require_room)
            except StorageError:
                self._has_failed = True
                raise

    def probe(self) -> None:
        """Raise `StorageError` if no query could be charged just now."""
        self.store.probe(self.rate, write=self._has_failed)
        self._has_failed = False

    def close(self) -> None:
        self.store.close()

    def _require_room(self, usage: Usage) -> None:
        if self.total is not None and usage.in_all >= self.total:
            raise ExhaustedError(
                f"the budget of {counted(self.total, 'query')} is spent: "
                "ask the server's owner to raise it"
            )
        if self.rate and usage.in_period >= self.rate.queries:
            raise ExhaustedError(
                f"the budget of {counted(self.rate.queries, 'query')} per {self.rate.period} "
                f"is spent: try again in {math.ceil(usage.seconds_to_wait):,} s"
            )


def is_database_url(state: FilePath) -> bool:
    text = os.fspath(state)
    if text.startswith(_URL_STARTS):
        return True
    if _MISTYPED_URL.match(text):
        raise InputError("--state is neither a file nor a URL that starts with postgresql://")
    return False


def _postgres_store(url: str, create: bool) -> BudgetStore:
    try:
        from dsh_psi_server.budgets.postgres import PostgresStore
    except ImportError:
        raise InputError(
            "--state postgresql:// needs psycopg: install dsh-psi with its `postgres` extra"
        ) from None
    return PostgresStore(url, create=create)
