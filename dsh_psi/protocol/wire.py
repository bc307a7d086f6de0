"""What both roles, and any transport, must agree on besides the messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from dsh_psi.errors import ProtocolError, VersionError
from dsh_psi.psi.group import POINT_BYTES, read_points
from dsh_psi.v1 import proximity_pb2 as pb

VERSION = 1
MOST_POINTS_IN_A_MESSAGE = 1024
TAG_CHUNK_BYTES = 1 << 19
MOST_MESSAGE_BYTES = 1 << 20
MOST_QUERIES = 10**9

_Item = TypeVar("_Item")


class StaleSetError(ProtocolError):
    """The client holds the tags of another prepared set than the server's."""


@dataclass(frozen=True)
class SetInfo:
    """The public face of a prepared set. `queries` is 0 if it has no limit."""

    digest: bytes
    queries: int


def check_version(version: int) -> None:
    if version != VERSION:
        raise VersionError(f"protocol version {version} was offered, but {VERSION} is expected")


def expect(message: pb.ClientMessage | pb.ServerMessage, kind: str) -> None:
    if (found := message.WhichOneof("body")) != kind:
        raise ProtocolError(f"the peer sent {found or 'an empty message'} where {kind} is due")


def points_in(message: pb.ClientMessage | pb.ServerMessage, still_due: int) -> list[bytes]:
    expect(message, "points")
    most = min(still_due, MOST_POINTS_IN_A_MESSAGE)
    if (found := len(message.points) // POINT_BYTES) > most:
        raise ProtocolError(f"the peer sent {found} points where at most {most} are due")
    return read_points(message.points)


def exact_points(packed: bytes, count: int) -> list[bytes]:
    if len(packed) != count * POINT_BYTES:
        raise ProtocolError(f"the peer sent {len(packed)} bytes where {count} points are due")
    return read_points(packed)


def chunks(items: Sequence[_Item], size: int) -> Iterator[Sequence[_Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))
