"""Opens the gateway's port, and serves it until a signal."""

import contextlib
import re
import signal
import socket
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from dsh_psi.errors import InputError, NetworkError
from dsh_psi.frontend.pem import read_identity
from dsh_psi.frontend.transport import Address

_GRACE_SECONDS = 10
_BACKLOG = 2048


@dataclass(frozen=True)
class Listener:
    """Where callers reach the gateway, with its certificate, its key and their token, if any."""

    address: Address
    cert: Path | None
    key: Path | None
    token: str | None = field(repr=False)

    def __post_init__(self) -> None:
        if bool(self.cert) != bool(self.key):
            raise InputError("--listen-cert and --listen-key go together: give both")
        read_identity(self.cert, self.key)
        if self.token is not None and not re.fullmatch(r"[!-~]{16,1000}", self.token):
            raise InputError(
                "the gateway's token must be one word of 16 to 1,000 ASCII characters, "
                "such as `openssl rand -hex 32` prints"
            )
        if not self.address.is_loopback and not (self.cert and self.token):
            raise InputError(
                f"{self.address} is beyond loopback, and the gateway sees plain vectors and spends "
                "your budget: give --listen-cert, --listen-key and --listen-token-file"
            )

    @contextlib.contextmanager
    def bound(self) -> Iterator[socket.socket]:
        """Yield a socket that has the port, but takes no connection yet."""
        with contextlib.ExitStack() as opened:
            try:
                host, port = self.address.host, self.address.port
                found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
                first = min(found, key=lambda each: each[0] != socket.AF_INET)
                family, kind, protocol, _, target = first
                # asyncio turns Nagle's delay off only on a socket that names its protocol.
                bound = opened.enter_context(socket.socket(family, kind, protocol))
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                bound.bind(target)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", "not a host name")
                raise NetworkError(f"cannot listen on {self.address}: {cause}") from None
            yield bound

    def serve(self, app: ASGIApp, bound: socket.socket) -> None:
        """Answer with `app` on the socket `bound`, until SIGTERM or Ctrl-C."""
        config = uvicorn.Config(
            app,
            # Unlike the other parser, this one limits the size of the headers.
            http="h11",
            ws="none",
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            # A caller may put a vector in the URL by mistake.
            access_log=False,
            log_level="error",
            backlog=_BACKLOG,
            timeout_graceful_shutdown=_GRACE_SECONDS,
            ssl_certfile=self.cert,
            ssl_keyfile=self.key,
        )
        config.load()
        server = uvicorn.Server(config)
        # Uvicorn raises its signal again once it has stopped, which must not end the process.
        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        bound.listen(_BACKLOG)
        print(f"listening on {Address(self.address.host, bound.getsockname()[1])}", flush=True)
        server.run([bound])
