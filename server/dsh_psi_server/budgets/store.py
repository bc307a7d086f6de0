"""What a store of budgets is. It keeps the counts, and `Budgets` decides what they allow."""

import abc
import re
from collections.abc import Callable
from dataclasses import dataclass

from dsh_psi.errors import InputError

UNLIMITED = "unlimited"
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
class Limits:
    """The queries that a client may make in all, and its rate. None is no limit."""

    total: int | None
    rate: Rate | None


@dataclass(frozen=True)
class OwnLimits:
    """One client's limits, as `serve` would take them. None leaves the server's in force."""

    total: str | None = None
    rate: str | None = None

    def over(self, usual: Limits) -> Limits:
        """The limits of this client, on a server whose own are the `usual` ones."""
        total = usual.total
        rate = usual.rate
        if self.total is not None:
            total = None if self.total == UNLIMITED else int(self.total)
        if self.rate is not None:
            rate = None if self.rate == UNLIMITED else Rate.parse(self.rate)
        return Limits(total, rate)


@dataclass(frozen=True)
class Usage:
    """How many queries one client has made, and the `limits` that hold for it."""

    limits: Limits
    in_all: int
    # Those in the rate's last period, counted back no further than the rate allows.
    in_period: int = 0
    # Until the oldest of these leaves the period.
    seconds_to_wait: float = 0

    @property
    def left(self) -> int | None:
        total = self.limits.total
        return None if total is None else max(0, total - self.in_all)

    @property
    def left_in_period(self) -> int | None:
        rate = self.limits.rate
        return None if rate is None else rate.queries - self.in_period


class BudgetStore(abc.ABC):
    """Threads and servers may share one. A method that cannot do its job raises `StorageError`."""

    # Where the counts are, fit for a message. None if they last only until a restart.
    place: str | None

    @abc.abstractmethod
    def usage(self, client: str, usual: Limits) -> Usage:
        """The `usual` limits hold wherever the client has none of its own."""

    @abc.abstractmethod
    def charge(self, client: str, usual: Limits, grant: Callable[[Usage], int]) -> int:
        """Count as many queries as `grant` returns for the usage before them, and return that.

        If it raises, nothing is counted. Nothing else is charged to this client in between, and the
        count is durable on return. The queries' times are kept only if the client has a rate.
        """

    @abc.abstractmethod
    def own_limits(self) -> dict[str, OwnLimits]:
        """Those of each client that has any."""

    @abc.abstractmethod
    def change_own_limits(self, client: str, change: Callable[[OwnLimits], OwnLimits]) -> None:
        """Replace a client's own limits by what `change` makes of them.

        The first call adds room for them to the store, in a way that servers of earlier releases
        do not notice. Those may go on using it, and hold every client to their usual limits.
        """

    @abc.abstractmethod
    def totals(self) -> dict[str, int]:
        """The queries in all, of each client that has made any or was given limits."""

    @abc.abstractmethod
    def reset(self, client: str) -> None:
        """Forget all of a client's queries."""

    @abc.abstractmethod
    def probe(self, rate: Rate | None, *, write: bool) -> None:
        """Raise if a charge at `rate` would fail. A `write`, of no count, also tries the disk."""

    @abc.abstractmethod
    def close(self) -> None: ...
