"""The choice of a back end, and the binding."""

import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from curve.cases import ORACLE
from dsh_psi import InputError
from dsh_psi.curve import backends

MODULE = "dsh_psi.curve.compiled"


def chosen(monkeypatch, forced=""):
    monkeypatch.setenv(backends.VARIABLE, forced)
    return backends.current.__wrapped__()


def pretend_kernel(monkeypatch, names, fill=ORACLE.fill):
    kernel = SimpleNamespace(supports=names.__contains__, run=lambda _, *request: fill(*request))
    monkeypatch.setitem(sys.modules, MODULE, kernel)


def test_the_widest_back_end_is_the_default_and_any_can_be_forced(monkeypatch):
    pretend_kernel(monkeypatch, backends.NAMES)
    assert chosen(monkeypatch).name == "ifma"
    assert [chosen(monkeypatch, name).name for name in backends.NAMES] == list(backends.NAMES)
    assert chosen(monkeypatch, "python").shortfall is None
    pretend_kernel(monkeypatch, ["avx2", "portable"])
    assert chosen(monkeypatch).name == "avx2"


@pytest.mark.parametrize("quicker", ["portable", "python"])
def test_the_portable_build_is_the_default_only_where_it_is_quicker(monkeypatch, quicker):
    pretend_kernel(monkeypatch, ["portable"])
    monkeypatch.setattr(backends, "_seconds", lambda backend: 1 if backend.name == quicker else 2)
    assert (chosen(monkeypatch).name, chosen(monkeypatch).shortfall) == (quicker, None)


def test_a_back_end_that_cannot_be_had_is_a_clear_error(monkeypatch):
    pretend_kernel(monkeypatch, ["portable"])
    with pytest.raises(InputError, match="asks for ifma, but this processor lacks"):
        chosen(monkeypatch, "ifma")
    with pytest.raises(InputError, match="is 'AVX', but it must be one of ifma, avx2, portable"):
        chosen(monkeypatch, "AVX")


def test_without_the_kernel_python_serves_and_knows_what_would_mend_that(monkeypatch):
    monkeypatch.setitem(sys.modules, MODULE, None)
    assert chosen(monkeypatch).name == "python"
    assert "was not built: install GCC or Clang" in chosen(monkeypatch).shortfall
    with pytest.raises(InputError, match="asks for portable, but the curve kernel was not built"):
        chosen(monkeypatch, "portable")


@pytest.mark.parametrize("faulty", backends.WIDTHS)
def test_a_kernel_that_gives_a_wrong_answer_is_not_used(monkeypatch, faulty):
    def one_bit_off(operation, out, *inputs):
        ORACLE.fill(operation, out, *inputs)
        out[-1, 0] ^= operation == faulty

    pretend_kernel(monkeypatch, backends.NAMES, one_bit_off)
    assert chosen(monkeypatch).name == "python"
    assert "wrong answer" in chosen(monkeypatch).shortfall
    with pytest.raises(InputError, match="wrong answer"):
        chosen(monkeypatch, "avx2")


def test_the_binding_refuses_every_wrong_request(monkeypatch):
    from curve import binding_misuse

    monkeypatch.setattr(sys, "argv", ["", pytest.importorskip(MODULE).__file__])
    binding_misuse.main()
    assert Path(sys.argv[1]).name == "compiled.abi3.so"


def test_python_runs_while_the_kernel_works():
    compiled = pytest.importorskip(MODULE)
    out, ones = np.zeros((5000, 32), np.uint8), np.full((1, 32), 9, np.uint8)
    worker = threading.Thread(target=compiled.run, args=("portable", "multiply", out, ones, ones))
    worker.start()
    was_half_done = False
    while worker.is_alive() and not was_half_done:
        was_half_done = out[0].any() and not out[-1].any()
    worker.join()
    assert was_half_done
