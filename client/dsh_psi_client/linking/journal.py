"""Keeps a job's answers on disk as they come, so that none is paid for twice.

It is a SQLite file beside the pairs. A row's answer and its pairs go in together or not at all,
and the row's number is the key, so nothing can be there twice.
"""

import contextlib
import dataclasses
import glob
import itertools
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dsh_psi.errors import InputError
from dsh_psi.plan.answer import Answer
from dsh_psi.storage.state import Schema, StateFile
from dsh_psi_client.linking.origin import Origin
from dsh_psi_client.linking.pairs import Pair, pairs_of

_SCHEMA = Schema(
    "a journal of dsh-psi link",
    b"DSHL",
    1,
    (
        # `runs` counts the writes of the one row, and `updates` the versions after the first.
        "CREATE TABLE job (origin TEXT, runs INTEGER, updates INTEGER, is_finished INTEGER)",
        "INSERT INTO job VALUES (NULL, 0, 0, 0)",
        "CREATE TABLE answered (row INTEGER PRIMARY KEY, unopened INTEGER NOT NULL)",
        "CREATE TABLE pairs (row INTEGER, place INTEGER, id TEXT, label TEXT, is_sure INTEGER, "
        "hits INTEGER, estimate REAL, is_listed INTEGER, PRIMARY KEY (row, place)) WITHOUT ROWID",
    ),
)


def journal_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.journal")


class Journal:
    """Get one from `open_journal`. Whatever a method changes is on disk when it returns."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._state = StateFile(path, _SCHEMA, create=True)

    def close(self) -> None:
        self._state.close()

    @property
    def origin(self) -> Origin | None:
        text = self._value("SELECT origin FROM job")
        return Origin(**json.loads(text)) if text else None

    @property
    def is_finished(self) -> bool:
        """Whether the pairs were written, after the last answer."""
        return bool(self._value("SELECT is_finished FROM job"))

    @property
    def updates(self) -> int:
        """How often the set was updated between the first answer and the last."""
        return int(self._value("SELECT updates FROM job"))

    @property
    def answered(self) -> int:
        return int(self._value("SELECT count(*) FROM answered"))

    @property
    def crowded(self) -> int:
        """The rows that had more matches than one query can open."""
        return int(self._value("SELECT count(*) FROM answered WHERE unopened"))

    def go_on(self, origin: Origin, *, is_updated: bool = False) -> None:
        """It always writes, so that a full disk shows before anything is paid for."""
        with self._state.transaction() as state:
            state.execute(
                "UPDATE job SET origin = ?, runs = runs + 1, updates = updates + ?",
                (json.dumps(dataclasses.asdict(origin)), is_updated),
            )

    def clear(self) -> None:
        with self._state.transaction() as state:
            state.execute("DELETE FROM answered")
            state.execute("DELETE FROM pairs")
            state.execute("UPDATE job SET origin = NULL, updates = 0, is_finished = 0")

    def record(self, answers: Iterable[tuple[int, str | None, Answer]]) -> None:
        """Keep each of the `answers`, which follows its row's number and id."""
        with self._state.transaction() as state:
            for row, name, answer in answers:
                state.execute("INSERT INTO answered VALUES (?, ?)", (row, answer.unopened))
                state.executemany(
                    "INSERT INTO pairs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", pairs_of(row, name, answer)
                )

    def finish(self) -> None:
        with self._state.transaction() as state:
            state.execute("UPDATE job SET is_finished = 1")

    def answered_between(self, start: int, stop: int) -> set[int]:
        with self._state.transaction() as state:
            found = state.execute(
                "SELECT row FROM answered WHERE row >= ? AND row < ?", (start, stop)
            )
            return {row for (row,) in found}

    @contextlib.contextmanager
    def pairs(self) -> Iterator[Iterator[Pair]]:
        """All of them, by row and each row's best first."""
        with self._state.transaction() as state:
            found = state.execute("SELECT * FROM pairs ORDER BY row, place")
            yield itertools.starmap(Pair, found)

    def _value(self, query: str) -> Any:
        with self._state.transaction() as state:
            [(value,)] = state.execute(query)
            return value


@contextlib.contextmanager
def open_journal(output: Path) -> Iterator[Journal]:
    """The journal of the pairs at `output`, which this process has to itself."""
    path = journal_path(output)
    lock = FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{output}: another process is linking to this file") from None
    try:
        # What a kill left of a write of the pairs.
        real = output.resolve()
        for draft in real.parent.glob(f".{glob.escape(real.name)}.{'[0-9a-f]' * 8}.tmp"):
            draft.unlink()
        with contextlib.closing(Journal(path)) as journal:
            yield journal
    finally:
        lock.release()
