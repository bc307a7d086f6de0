"""The server's side of one query."""

import mmap
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from dsh_psi.errors import InputError, PlanMismatchError, ProtocolError
from dsh_psi.planning.plan import Plan
from dsh_psi.planning.tables import keep_chances
from dsh_psi.protocol import wire
from dsh_psi.protocol.tokens import verdict_token
from dsh_psi.psi.group import Key
from dsh_psi.psi.intersection import Evaluator, secret_coins, token_points
from dsh_psi.v1 import proximity_pb2 as pb


@dataclass(frozen=True, repr=False)
class Lease:
    """What one query may use: a key, a mask number, and the tags if the client lacks them."""

    key: Key
    query_number: int
    packed_tags: bytes


class Source(Protocol):
    """The server's rows under some key lifetime: a `Database` or a `PreparedSet`."""

    @property
    def plan(self) -> Plan: ...

    @property
    def _set(self) -> tuple[wire.SetInfo, mmap.mmap] | None:
        """A prepared set's description and packed tags."""

    def _lease(self) -> Lease: ...

    def _give_back(self, lease: Lease) -> None:
        """Take back a lease under which nothing was answered."""

    def _restock(self, cancelled: Callable[[], bool]) -> None:
        """Do the next lease's work ahead of its query."""


def require_source(source: object) -> None:
    if not hasattr(source, "_lease"):
        raise InputError(f"expected a Database or a PreparedSet, found {type(source).__name__}")


class ServerRole:
    """Send what `receive` returns for each message until `done`, and `close` in any case.

    `admit` is called before any work is done, and `charge` once the request is whole and before
    any of the reply leaves. Either may raise to refuse the query.
    """

    def __init__(
        self,
        source: Source,
        admit: Callable[[], None] = lambda: None,
        charge: Callable[[], None] = lambda: None,
    ) -> None:
        self.done = False
        self._source, self._plan = source, source.plan
        self._admit, self._charge = admit, charge
        self._unused: Lease | None = None
        self._next: Callable[[pb.ClientMessage], list[pb.ServerMessage]] = self._on_hello

    def receive(self, message: pb.ClientMessage) -> list[pb.ServerMessage]:
        # A step that fails names no successor, and so ends the query for good.
        step, self._next = self._next, self._on_end
        return step(message)

    def close(self) -> None:
        """A query that broke off before its reply uses up neither a key nor mask tokens."""
        self._next = self._on_end
        if self._unused:
            self._source._give_back(self._unused)
            self._unused = None

    def _on_hello(self, message: pb.ClientMessage) -> list[pb.ServerMessage]:
        wire.expect(message, "hello")
        wire.check_version(message.hello.version)
        plan, prepared = self._plan, self._source._set
        if message.hello.fingerprint != plan.fingerprint:
            raise PlanMismatchError(f"the server has another plan, {plan.fingerprint.hex()[:12]}")
        if message.hello.set_digest != (prepared[0].digest if prepared else b""):
            raise wire.StaleSetError("the server's set is not the one that the client holds")
        self._admit()
        lease = self._unused = self._source._lease()
        self._evaluator = Evaluator(lease.key)
        self._masks_kept = secrets.randbelow(plan.mask + 1)
        self._keep = secret_coins(keep_chances(plan)).ravel().tolist()
        self._keep += [place < self._masks_kept for place in range(plan.mask)]
        self._next = self._on_points
        return [pb.ServerMessage(welcome=pb.Welcome(query_number=lease.query_number))]

    def _on_points(self, message: pb.ClientMessage) -> list[pb.ServerMessage]:
        plan, start = self._plan, len(self._evaluator)
        points = wire.points_in(message, plan.tokens - start)
        self._evaluator.absorb(points, self._keep[start : start + len(points)])
        if len(self._evaluator) < plan.tokens:
            self._next = self._on_points
            return []
        self._charge()
        assert self._unused is not None
        tags, self._unused = self._unused.packed_tags, None
        if plan.reveal == "verdict":
            self._next = self._on_masked_count
        else:
            self.done = True
        replies = [
            pb.ServerMessage(tags=tags[start : start + wire.TAG_CHUNK_BYTES])
            for start in range(0, len(tags), wire.TAG_CHUNK_BYTES)
        ]
        shuffled = wire.chunks(self._evaluator.shuffled(), wire.MOST_POINTS_IN_A_MESSAGE)
        return replies + [pb.ServerMessage(points=b"".join(chunk)) for chunk in shuffled]

    def _on_masked_count(self, message: pb.ClientMessage) -> list[pb.ServerMessage]:
        wire.expect(message, "masked_count")
        (point,) = wire.exact_points(message.masked_count, 1)
        key, plan = Key.fresh(), self._plan
        tokens = [verdict_token(self._masks_kept + count) for count in range(plan.threshold)]
        # Sorted, since in their own order a hit's place would be the count.
        below = sorted(key.times_all(token_points(tokens, plan.fingerprint)))
        verdict = pb.Verdict(point=key.times(point), below_threshold=b"".join(below))
        self.done = True
        return [pb.ServerMessage(verdict=verdict)]

    def _on_end(self, message: pb.ClientMessage) -> list[pb.ServerMessage]:
        raise ProtocolError("the client sent a message after the query had ended")
