"""Turns a failed gRPC call into an error that says what to do."""

from typing import Any

import grpc

from dsh_psi import errors
from dsh_psi.formats.text import printable
from dsh_psi.protocol.wire import StaleSetError
from dsh_psi_client.channel import Credentials
from dsh_psi_server.transport import REASON, Address


class UnreachableError(errors.NetworkError):
    """The connection failed, perhaps only for a moment."""


class BusyError(errors.RefusedError):
    """The server has no stream to spare just now."""


_BY_REASON: dict[str, type[errors.DshPsiError]] = {
    "version": errors.VersionError,
    "plan": errors.PlanMismatchError,
    "stale-set": StaleSetError,
    "exhausted": errors.ExhaustedError,
    "busy": BusyError,
}

# Words in gRPC's account of a failed connection, and what they mean. The first match counts.
_CAUSES = (
    ("has expired", "its certificate has expired"),
    ("hostname verification", "its certificate is for another host name"),
    ("is not in peer certificate", "its certificate is for another host name"),
    ("certificate_verify_failed", "its certificate has expired or is from another CA: check --ca"),
    ("wrong_version_number", "it does not use TLS"),
    ("connection refused", "connection refused. Is the server running?"),
    ("resolving", "the host name is unknown"),
    ("resolution failed", "the host name is unknown"),
)


def explain(failure: Any, address: Address, credentials: Credentials) -> errors.DshPsiError:
    code, details = failure.code(), failure.details() or ""
    said = printable(details[:300])
    if reason := dict(failure.trailing_metadata() or ()).get(REASON):
        return _BY_REASON.get(reason, errors.RefusedError)(f"{address} refused: {said}")
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return errors.NetworkError(f"{address} did not answer in time: --timeout allows longer")
    if code == grpc.StatusCode.UNIMPLEMENTED:
        return errors.VersionError(f"{address} does not offer this version of dsh-psi's service")
    if code != grpc.StatusCode.UNAVAILABLE:
        return errors.NetworkError(f"the call to {address} failed with {code.name}: {said}")
    for words, cause in _CAUSES:
        if words in details.lower():
            return UnreachableError(f"cannot connect to {address}: {cause}")
    if "failed to connect" not in details:
        return UnreachableError(f"the connection to {address} broke: {said}")
    if any(words in details.lower() for words in ("unreachable", "no route", "timed out", "proxy")):
        return UnreachableError(f"cannot connect to {address}: {said}")
    # A server that rejects the handshake just hangs up, so the cause is inferred.
    if credentials.cert:
        cause = "it hung up, as it does when --cert is not from the CA that it trusts"
    elif credentials.uses_tls:
        cause = "it hung up, as it does when it needs a client certificate (--cert and --key)"
    else:
        cause = "it hung up, as it does when it needs TLS (--ca)"
    return UnreachableError(f"cannot connect to {address}: {cause}")
