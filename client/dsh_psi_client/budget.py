"""What a server will still answer for this client."""

from dataclasses import dataclass

from dsh_psi.errors import VersionError
from dsh_psi.v1 import proximity_pb2 as pb
from dsh_psi_client.connection import Connection, next_reply, require_end
from dsh_psi_client.retries import Retries

_LONGEST_WAIT_SECONDS = 10**9


@dataclass(frozen=True)
class Budget:
    """`left` is the number of queries that remain in all, or None if there is no limit.

    Under a rate, the client may make `rate_queries` in any span of `rate_seconds`. Of those,
    `left_in_period` may be made at once, and if that is 0 the next one may in `seconds_to_wait`.
    Without a rate the first three are None.
    """

    left: int | None
    rate_queries: int | None = None
    rate_seconds: int | None = None
    left_in_period: int | None = None
    seconds_to_wait: float = 0


def fetch_budget(connection: Connection) -> Budget | None:
    """Ask at the end of `connection`. A server of an earlier release cannot say, which is None."""

    def attempt() -> pb.Budget:
        with connection.call("GetBudget", iter([pb.BudgetRequest()]), pb.Budget) as replies:
            reply = next_reply(replies)
            require_end(replies)
        return reply

    try:
        told = Retries(connection.timeout).run(attempt)
    except VersionError:
        return None
    left = told.left if told.HasField("left") else None
    if not told.rate_queries:
        return Budget(left)
    wait = told.seconds_to_wait if 0 < told.seconds_to_wait < _LONGEST_WAIT_SECONDS else 0
    return Budget(left, told.rate_queries, told.rate_seconds, told.left_in_period, wait)
