"""What a store of budgets is. It keeps the counts, and `Budgets` decides what they allow."""

import abc
import re
from collections.abc import Callable
from dataclasses import dataclass

from dsh_psi.errors import InputError

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
# The times of queries are kept for this long, in case the server restarts with a longer period.
LONGEST_PERIOD_SECONDS = max(_SECONDS.values())


@dataclass(frozen=True)
class Rate:
    """At most so many `queries` in any span of one `period`."""

    queries: int
    period: str

    @classmethod
    def parse(cls, text: str) -> "Rate":
        found = re.fullmatch(r"([1-9]\d{0,11})/(\w+)", text, re.A)
        if not found or found[2] not in _SECONDS:
            raise InputError(f"{text!r} is not a rate such as 100/day: use {', '.join(_SECONDS)}")
        return cls(int(found[1]), found[2])

    @property
    def seconds(self) -> int:
        return _SECONDS[self.period]


@dataclass(frozen=True)
class Usage:
    """How many queries one client has made."""

    in_all: int
    # Those in the rate's last period, counted back no further than the rate allows.
    in_period: int = 0
    # Until the oldest of these leaves the period.
    seconds_to_wait: float = 0


class BudgetStore(abc.ABC):
    """Threads and servers may share one. A method that cannot do its job raises `StorageError`."""

    # Where the counts are, fit for a message. None if they last only until a restart.
    place: str | None

    @abc.abstractmethod
    def usage(self, client: str, rate: Rate | None) -> Usage: ...

    @abc.abstractmethod
    def charge(self, client: str, rate: Rate | None, approve: Callable[[Usage], None]) -> None:
        """Count one query, unless `approve` raises on seeing the usage before it.

        Nothing else is charged to this client in between, and the count is durable on return.
        The query's time is kept only if there is a `rate`.
        """

    @abc.abstractmethod
    def totals(self) -> dict[str, int]:
        """The queries in all, of each client that has made any."""

    @abc.abstractmethod
    def reset(self, client: str) -> None:
        """Forget all of a client's queries."""

    @abc.abstractmethod
    def probe(self, rate: Rate | None, *, write: bool) -> None:
        """Raise if a charge at `rate` would fail. A `write`, of no count, also tries the disk."""

    @abc.abstractmethod
    def close(self) -> None: ...
