"""Keys, and what they accept from a peer."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import x25519
from hypothesis import given
from hypothesis import strategies as st

from curve.cases import PRIME, VECTORS, rows
from dsh_psi import ProtocolError
from dsh_psi.curve.operations import hash_to_curve
from dsh_psi.psi import threads
from dsh_psi.psi.scalars import Key, read_points, split_points

POINTS = hash_to_curve(rows(range(603)), b"test")


def test_no_hashed_point_lies_on_the_twist():
    assert np.array_equal(read_points(POINTS.tobytes()), POINTS)


@pytest.mark.parametrize("cores", [1, 2, 7])
def test_threads_give_the_products_of_another_library_in_order(monkeypatch, cores):
    monkeypatch.setattr(threads, "cores", lambda: cores)
    key = Key(bytes(range(32)))
    theirs = x25519.X25519PrivateKey.from_private_bytes(key.secret)
    peers = map(x25519.X25519PublicKey.from_public_bytes, split_points(POINTS.tobytes()))
    assert key.times_all(POINTS).tobytes() == b"".join(map(theirs.exchange, peers))


def test_work_is_finished_when_no_other_thread_is_free(monkeypatch):
    key, released = Key.fresh(), threading.Event()
    expected = key.times_all(POINTS)
    monkeypatch.setattr(threads, "cores", lambda: 2)
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(threads, "_pool", pool)
        blocker = pool.submit(released.wait, 20)
        found = key.times_all(POINTS)
        released.set()
    assert blocker.result()
    assert np.array_equal(found, expected)


def test_a_forked_process_has_helpers_of_its_own():
    script = """if True:
        import os, threading, numpy as np
        from dsh_psi.psi import threads

        def meet(parties):
            threads.cores = lambda: parties
            barrier = threading.Barrier(parties, timeout=10)
            threads.spread(lambda part: np.array([barrier.wait()]), 24 * parties)

        meet(1 + os.cpu_count())
        if os.fork():
            raise SystemExit(os.wait()[1] != 0)
        meet(2)
    """
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0


@given(st.binary(min_size=32, max_size=32), st.binary(min_size=32, max_size=32))
def test_the_inverse_removes_blinding_from_under_another_key(blinding, keyed):
    blind, key, point = Key(blinding), Key(keyed), POINTS[0].tobytes()
    assert blind.inverse().times(key.times(blind.times(point))) == key.times(point)


@pytest.mark.parametrize("point", VECTORS["low_order"])
def test_a_point_of_low_order_is_refused(point):
    with pytest.raises(ProtocolError, match="low order"):
        Key.fresh().times_all(read_points(POINTS.tobytes() + bytes.fromhex(point)))


@pytest.mark.parametrize("x", [2, PRIME - 1, PRIME + 9, 2**255 + 9])
def test_a_point_on_the_twist_or_in_another_spelling_is_refused(x):
    with pytest.raises(ProtocolError, match="not on the curve"):
        read_points(POINTS[:9].tobytes() + x.to_bytes(32, "little"))


def test_a_key_does_not_show_itself():
    key = Key(b"k" * 32)
    assert "kkk" not in repr(key)
