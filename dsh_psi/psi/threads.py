"""Shares curve work among the cores. Threads suffice, since every back end releases the GIL."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar

import numpy as np

from dsh_psi.curve.operations import ByteRows

# A part has whole vectors of the widest back end.
_LANES = 8
_FEWEST_ROWS_FOR_A_THREAD = 24
# Each part pays for its own inversions, which below this size are a noticeable share.
_ROWS_IN_A_PART = 128

_may_spread = ContextVar("may_spread", default=True)
# An entry for each call of `spread` that is under way, in any thread.
_under_way: list[None] = []
# Its threads start when they are first needed, and stay: a short query would notice new ones.
_pool: ThreadPoolExecutor


def _start_afresh() -> None:
    """A forked process has none of its parent's threads, and so needs a pool of its own."""
    global _pool
    _pool = ThreadPoolExecutor(os.cpu_count(), "dsh-psi-curve")
    _under_way.clear()


_start_afresh()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """Keeps this thread's curve work to itself, where other processes fill the other cores."""
    before = _may_spread.set(False)
    try:
        yield
    finally:
        _may_spread.reset(before)


def spread(
    work: Callable[[slice], ByteRows], rows: int, part_rows: int = _ROWS_IN_A_PART
) -> ByteRows:
    """`work(slice(0, rows))`, done in parts of `part_rows` or more where there are enough.

    The caller works too, and each thread takes the next part when it is free, so that a thread
    which wakes late or runs on a busy core delays nobody. Callers at the same time share the
    cores: threads beyond those would only spend their time handing the GIL to each other.
    """
    if not _may_spread.get():
        return work(slice(0, rows))
    _under_way.append(None)
    try:
        threads = min(cores() // len(_under_way), rows // _FEWEST_ROWS_FOR_A_THREAD)
        return _in_parts(work, rows, part_rows, threads) if threads > 1 else work(slice(0, rows))
    finally:
        _under_way.pop()


def _in_parts(
    work: Callable[[slice], ByteRows], rows: int, part_rows: int, threads: int
) -> ByteRows:
    parts = threads * max(1, rows // (threads * part_rows))
    size = _LANES * -(-rows // (parts * _LANES))
    starts = range(0, rows, size)
    waiting = iter(starts)
    done = {}

    def take_parts() -> None:
        for start in waiting:
            done[start] = work(slice(start, min(start + size, rows)))

    helpers = [_pool.submit(take_parts) for _ in range(threads - 1)]
    try:
        take_parts()
    finally:
        # One that has not begun is not waited for.
        running = [helper for helper in helpers if not helper.cancel()]
        wait(running)
    for helper in running:
        helper.result()
    return np.concatenate([done[start] for start in starts])
