"""The file that holds one secret key."""

from pathlib import Path

from dsh_psi.errors import InputError
from dsh_psi.psi.scalars import Key
from dsh_psi.storage.atomic import atomic_write

KEY = "secret.key"

_PREFIX = b"dsh-psi key 1\n"


def read_key(path: Path) -> Key:
    raw = path.read_bytes()
    if len(raw) != len(_PREFIX) + 32 or not raw.startswith(_PREFIX):
        raise InputError(f"{path}: not a dsh-psi key")
    return Key(raw.removeprefix(_PREFIX))


def write_key(path: Path, key: Key) -> None:
    with atomic_write(path, private=True) as file:
        file.write(_PREFIX + key.secret)
