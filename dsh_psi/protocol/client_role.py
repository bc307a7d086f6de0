"""The client's side of one query."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from dsh_psi.errors import ProtocolError
from dsh_psi.planning.plan import Plan
from dsh_psi.protocol import wire
from dsh_psi.protocol.tokens import mask_tokens, probe_tokens, verdict_token
from dsh_psi.psi.intersection import Blinder
from dsh_psi.psi.tags import TagSet, tags_of
from dsh_psi.rows import Rows
from dsh_psi.v1 import proximity_pb2 as pb

# Well under the wire's limit, so that the server works on one message while we blind the next.
_POINTS_IN_A_MESSAGE = 256


@dataclass(frozen=True)
class Answer:
    """Whether some row is near. `count` is the number of hits, or None in verdict mode."""

    match: bool
    count: int | None

    def __bool__(self) -> bool:
        return self.match


@dataclass(frozen=True)
class HeldSet:
    """A prepared set's tags, as a client holds them."""

    info: wire.SetInfo
    tags: TagSet


class ClientRole:
    """Send `hello()`, then all that `receive` returns for each message, until `answer` is set."""

    def __init__(self, plan: Plan, row: Rows, held: HeldSet | None = None) -> None:
        self.answer: Answer | None = None
        self._plan, self._held = plan, held
        self._probes = probe_tokens(plan, row)
        self._blinder = Blinder(plan.fingerprint)
        self._tags = held.tags if held else None
        self._packed_tags = bytearray()
        self._returned: list[bytes] = []
        self._next: Callable[[pb.ServerMessage], Iterable[pb.ClientMessage]] = self._on_welcome

    def hello(self) -> pb.ClientMessage:
        digest = self._held.info.digest if self._held else b""
        hello = pb.Hello(
            version=wire.VERSION, fingerprint=self._plan.fingerprint, set_digest=digest
        )
        return pb.ClientMessage(hello=hello)

    def receive(self, message: pb.ServerMessage) -> Iterable[pb.ClientMessage]:
        # A step that fails names no successor, and so ends the query for good.
        step, self._next = self._next, self._on_end
        return step(message)

    def _on_welcome(self, message: pb.ServerMessage) -> Iterator[pb.ClientMessage]:
        wire.expect(message, "welcome")
        number = message.welcome.query_number
        # Mask tokens outside the set would all miss, and a "no" would turn into a "yes".
        if self._plan.mask and number >= (self._held.info.queries if self._held else 1):
            raise ProtocolError("the server named mask tokens that its set does not hold")
        self._next = self._on_points if self._held else self._on_tags
        tokens = self._probes + mask_tokens(self._plan, number)
        return (
            pb.ClientMessage(points=b"".join(self._blinder.blind(chunk)))
            for chunk in wire.chunks(tokens, _POINTS_IN_A_MESSAGE)
        )

    def _on_tags(self, message: pb.ServerMessage) -> list[pb.ClientMessage]:
        wire.expect(message, "tags")
        layout = self._plan.tag_layout(queries=1)
        self._packed_tags += message.tags
        if message.tags and len(self._packed_tags) < layout.total_bytes:
            self._next = self._on_tags
        else:
            self._tags, self._next = TagSet(layout, self._packed_tags), self._on_points
        return []

    def _on_points(self, message: pb.ServerMessage) -> list[pb.ClientMessage]:
        plan = self._plan
        self._returned += wire.points_in(message, plan.tokens - len(self._returned))
        if len(self._returned) < plan.tokens:
            self._next = self._on_points
            return []
        assert self._tags is not None
        hits = self._tags.count(tags_of(self._blinder.unblind(self._returned)))
        if plan.reveal == "count":
            self.answer = Answer(hits >= plan.threshold, hits)
            return []
        self._blinder, self._next = Blinder(plan.fingerprint), self._on_verdict
        return [pb.ClientMessage(masked_count=self._blinder.blind([verdict_token(hits)])[0])]

    def _on_verdict(self, message: pb.ServerMessage) -> list[pb.ClientMessage]:
        wire.expect(message, "verdict")
        below = wire.exact_points(message.verdict.below_threshold, self._plan.threshold)
        (ours,) = self._blinder.unblind(wire.exact_points(message.verdict.point, 1))
        self.answer = Answer(ours not in below, None)
        return []

    def _on_end(self, message: pb.ServerMessage) -> list[pb.ClientMessage]:
        raise ProtocolError("the server sent a message after the query had ended")
