"""What a transport needs of the two roles, whichever protocol they speak.

A role serves one query and does no I/O: it takes a message and returns the messages to send. Each
step names the one that may follow it, so a message out of turn meets a step that refuses it. A
step that fails names no successor, and so ends the query for good.
"""

import abc
import enum
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from google.protobuf.message import Message

from dsh_psi.errors import ProtocolError
from dsh_psi.plan.answer import Answer, RawMatches

Step = Callable[[Any], Iterable[Message]]


@dataclass(frozen=True)
class Route:
    """The gRPC method on which a protocol runs, and its two types of message."""

    method: str
    request: type[Message]
    reply: type[Message]
    # Whether the server waits for the client to close its side, and refuses anything more.
    awaits_close: bool = False


@dataclass(frozen=True)
class Meter:
    """How a server's role accounts for its query. Either function may raise to refuse it."""

    # Called before any work is done.
    admit: Callable[[], object] = lambda: None
    # Called once the request is whole, and before any of the reply leaves.
    charge: Callable[[], object] = lambda: None


class Stage(enum.Enum):
    """How far a client's query has come, and so what it has cost if it breaks off there."""

    OPENING = "A tag query that the server has not yet accepted. It has cost nothing."
    LEASED = "An accepted tag query. It may have used up budget, or mask tokens of the set."
    UNCHARGED = "A sealed query before its last probe. It has cost nothing."
    CHARGED = "A sealed query from its last probe on. It may have used up budget, and nothing else."


class Role:
    route: ClassVar[Route]

    def __init__(self, first: Step) -> None:
        # None once the query has ended. A step refers to its role, which until then only the
        # cycle collector could free.
        self.next_step: Step | None = first

    def receive(self, message: Message) -> Iterable[Message]:
        if (step := self.next_step) is None:
            raise ProtocolError("the peer sent a message after the query had ended")
        self.next_step = None
        return step(message)


class ClientRole(Role, abc.ABC):
    """Send `hello()`, then all that `receive` yields for each message, until `answer` is set."""

    answer: Answer | None = None
    # These two change just before the message that they speak of is yielded.
    stage = Stage.OPENING
    # It tells the transport to close its side of the stream after that message.
    has_sent_all = False

    @property
    def outcome(self) -> Answer | RawMatches | None:
        """The answer, or all that a role which leaves its matches raw has in place of one."""
        return self.answer

    @abc.abstractmethod
    def hello(self) -> Message: ...


class ServerRole(Role):
    """Send what `receive` returns for each message until `done`, and `close` in any case."""

    done = False
    # How many queries the call stands for.
    queries = 1

    def close(self) -> None:
        self.next_step = None
