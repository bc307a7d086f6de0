import importlib.util
import os
import random

# Tests run on every core at once, where BLAS threads only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Without the kernel, long commands would add a note to their output. plain_install.py tests that.
if not importlib.util.find_spec("dsh_psi.curve.compiled"):
    os.environ.setdefault("DSH_PSI_KERNEL", "python")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_folders(tmp_path_factory, monkeypatch):
    """No test reads or writes the user's own cache or state."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("DSH_PSI_CACHE", str(home / "cache"))
    monkeypatch.setenv("XDG_STATE_HOME", str(home / "state"))


@pytest.fixture
def seeded_secrets(monkeypatch):
    """Puts a seeded stream behind the operating system's randomness, for statistical tests."""
    stream = random.Random(0)
    monkeypatch.setattr(os, "urandom", stream.randbytes)
    monkeypatch.setattr(random, "_urandom", stream.randbytes)
