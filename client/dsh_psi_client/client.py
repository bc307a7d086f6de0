"""The gRPC client: it agrees on a plan, holds the server's set, and runs each query's role."""

import functools
import queue
from collections.abc import Callable, Iterator
from typing import Self

from google.protobuf.message import Message

from dsh_psi import errors
from dsh_psi.checks import require_range
from dsh_psi.frontend import defaults
from dsh_psi.frontend.transport import Address, FilePath
from dsh_psi.plan.plan import Plan, require_plan
from dsh_psi.protocol import wire
from dsh_psi.protocol.answer import Answer
from dsh_psi.protocol.roles import Stage
from dsh_psi.rows import Rows
from dsh_psi.sets.memory import one_row
from dsh_psi_client.cache.downloads import CachedDownloads, folder_for_server
from dsh_psi_client.channel import Credentials
from dsh_psi_client.connection import Connection, next_reply, require_end
from dsh_psi_client.holding import SetHolder
from dsh_psi_client.lookahead import Attempt, Lookahead
from dsh_psi_client.retries import FailedCallError, Retries


class Client:
    """One connection to the server at `address`, for any number of queries and threads.

    Without a `plan` it takes the server's, recomputes its promises and offers it as `self.plan`:
    look at `self.plan.request` to see whether they are the ones that you want. If a sealed set is
    given a new plan, such a client follows, unless that reveals more or promises less.

    `ca` is a PEM file of the authorities to trust, and turns TLS on. So does `tls`, with the public
    roots. The client shows the certificate in the file `cert`, whose private key is in `key`, or
    the bearer token `token`. Beyond loopback, anything less needs `insecure`.

    `timeout` is in seconds, for each call, for each piece of a download and for the wait on a busy
    server. A server cannot make the client take on a plan of over `max_tokens` tokens or a set of
    over `max_set_bytes`. A sealed or prepared set is kept under the folder `cache`, apart from
    other servers' sets, and `progress` is called with each further so many bytes of its download.
    """

    def __init__(
        self,
        address: str,
        plan: Plan | None = None,
        *,
        tls: bool = False,
        ca: FilePath | None = None,
        cert: FilePath | None = None,
        key: FilePath | None = None,
        token: str | None = None,
        insecure: bool = False,
        timeout: float = defaults.TIMEOUT_SECONDS,
        max_tokens: int = defaults.MAX_TOKENS,
        max_set_bytes: int = defaults.MAX_SET_BYTES,
        cache: FilePath | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> None:
        require_range("timeout", timeout, 0.001, 10**7)
        if plan is not None:
            require_plan(plan)
        credentials = Credentials(tls, ca, cert, key, token, insecure)
        self._connection = Connection(Address.parse(address), credentials, timeout)
        # Sees every message of a query, for the demo and the benchmarks.
        self.overhear: Callable[[Message], None] = lambda message: None
        try:
            folder = folder_for_server(cache, self._connection)
            downloads = CachedDownloads(
                self._connection, folder, max_set_bytes, progress or (lambda size: None)
            )
            self._holder = SetHolder(self._connection, downloads, plan, max_tokens)
        except BaseException:
            self.close()
            raise

    @property
    def plan(self) -> Plan:
        """The plan in use."""
        return self._holder.current.plan

    @property
    def prepared(self) -> bool:
        """Whether the server has a prepared set, under which answers can be linked."""
        return self._holder.current.view.links_answers

    def query(self, vector: object) -> Answer:
        """Whether the server has a row near `vector`, which is one vector, hash, set or record."""
        return self._query(one_row(self.plan, vector))

    def query_many(self, vectors: object) -> Iterator[Answer]:
        """An answer for each row of `vectors`, as it comes. All are checked before any is asked.

        Against a sealed set the next two queries are begun early, though not charged. So the server
        sees it if you stop short: where that depends on an answer, call `query` for each row.
        """
        return self._answers(self.plan.check(vectors))

    def refresh(self) -> None:
        """Check that the server answers, and fetch its set now if that has changed. It is free.

        Otherwise the next query does so.
        """
        self._holder.refresh()

    def close(self) -> None:
        """Hang up. Queries under way fail, and no more can be made."""
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def _renew_set(self, error: wire.StaleSetError) -> None:
        self._holder.renew(error.description)

    def _answers(self, rows: Rows) -> Iterator[Answer]:
        def first_attempt(at: int) -> Attempt:
            return functools.partial(self._converse, rows[at : at + 1])

        early = Lookahead(len(rows), first_attempt)
        try:
            for at in range(len(rows)):
                is_early = self._holder.current.view.allows_early_queries
                first_try = functools.partial(early.answer, at) if is_early else None
                yield self._query(rows[at : at + 1], first_try)
        finally:
            early.abandon()

    def _query(self, row: Rows, first_try: Callable[[], Answer] | None = None) -> Answer:
        tries = [first_try] if first_try else []

        def attempt() -> Answer:
            return tries.pop()() if tries else self._converse(row)

        return Retries(self._connection.timeout, self._renew_set).run(attempt)

    def _converse(self, row: Rows, before_charge: Callable[[], None] = lambda: None) -> Answer:
        """One try at a query. `before_charge` is called before each message that may be charged."""
        held = self._holder.current
        # The row may have been checked under the plan before.
        held.plan.require_in_reach(row)
        role = held.view.client_role(row)
        outbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        outbox.put(role.hello())
        requests = iter(outbox.get, None)
        try:
            with self._connection.call(role.route.method, requests, role.route.reply) as replies:
                while role.answer is None:
                    self.overhear(reply := next_reply(replies))
                    for request in role.receive(reply):
                        if role.stage in (Stage.CHARGED, Stage.LEASED):
                            before_charge()
                        self.overhear(request)
                        outbox.put(request)
                        # At once, so that when it comes says nothing of the answer.
                        if role.has_sent_all:
                            outbox.put(None)
                require_end(replies)
                return role.answer
        except errors.PlanMismatchError as error:
            if not self._holder.follows_plans:
                raise
            raise FailedCallError(wire.StaleSetError(str(error)), role.stage) from None
        except (errors.NetworkError, errors.RefusedError, wire.StaleSetError) as error:
            # The answer is whole and paid for, even if the call's last frame was lost.
            if role.answer is not None:
                return role.answer
            # A welcome names no plan. It came under this call's, which may no longer be current.
            if isinstance(error, wire.StaleSetError) and error.description is not None:
                error.description.plan = held.description.plan
            raise FailedCallError(error, role.stage) from None
        finally:
            outbox.put(None)
