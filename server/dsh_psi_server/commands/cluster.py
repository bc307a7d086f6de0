"""Runs the shards of `prepare` and `seal` on Dask distributed."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from dsh_psi.errors import DshPsiError, InputError, NetworkError
from dsh_psi.frontend.transport import Address
from dsh_psi.sets.building.workers import Workers
from dsh_psi.wording import printable

_PATIENCE_SECONDS = 15


class GuardedExecutor(Executor):
    """Looks at the workers before each task, and ties the task to the hosts that it saw.

    The tie keeps a queued task from a host that joins later. It names hosts and not workers,
    because a worker that is restarted has another port.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._hosts: set[str] = set()
        self._check_workers()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        self._check_workers()
        executor: Executor = self._client.get_executor(
            pure=False, workers=sorted(self._hosts), allow_other_workers=False
        )
        return executor.submit(function, *arguments, **named)

    def _check_workers(self) -> None:
        from distributed.comm import get_address_host

        for worker in self._client.nthreads():
            _require_protected(worker, "the worker")
            self._hosts.add(get_address_host(worker))
        if not self._hosts:
            # Dask would take an empty list of hosts to mean any host.
            raise NetworkError("the scheduler has lost its workers")


@contextlib.contextmanager
def cluster_workers(scheduler: str, *, insecure: bool) -> Iterator[Workers]:
    """The scheduler's workers. They, and the scheduler, see the key and the rows."""
    scheme, _, place = scheduler.rpartition("://")
    if scheme not in ("", "tcp", "tls"):
        raise InputError(
            f"{scheduler!r} is not a scheduler: use tcp://HOST:PORT or tls://HOST:PORT"
        )
    Address.parse(place)
    if not insecure:
        _require_protected(scheduler, "the scheduler")
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install dsh-psi with its `dask` extra") from None
    try:
        client = distributed.Client(scheduler, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:
        raise NetworkError(f"cannot reach the scheduler at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            raise NetworkError(f"the scheduler at {scheduler} has no workers") from None
        try:
            executor = client.get_executor(pure=False) if insecure else GuardedExecutor(client)
            yield Workers(executor, sum(client.nthreads().values()))
        except (DshPsiError, OSError):
            raise
        except Exception as error:
            raise NetworkError(
                f"the cluster failed ({type(error).__name__}). Its workers need this version of "
                "dsh-psi. Run the same command again to resume"
            ) from None


def _require_protected(address: str, party: str) -> None:
    scheme, _, place = address.rpartition("://")
    if scheme in ("tls", "inproc"):
        return
    with contextlib.suppress(InputError):
        if Address.parse(place).is_loopback:
            return
    raise InputError(
        f"the key and the rows would reach {party} at {printable(place)} in plaintext: "
        "use tls://, or give --insecure"
    )
