"""Keeps the tags of prepared sets on disk, each under its SHA-256."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import platformdirs

from dsh_psi.errors import InputError, ProtocolError
from dsh_psi.formats.atomic import atomic_write
from dsh_psi.formats.tags_file import map_tags
from dsh_psi.psi.tags import TagLayout, TagSet


def default_folder() -> Path:
    return Path(os.environ.get("DSH_PSI_CACHE") or platformdirs.user_cache_path("dsh-psi"))


def cached_tags(
    folder: Path, digest: bytes, layout: TagLayout, download: Callable[[], Iterable[bytes]]
) -> TagSet:
    """The set with this digest. A copy that is missing or damaged is downloaded again."""
    path = folder / f"{digest.hex()}.tags"
    with contextlib.suppress(FileNotFoundError, InputError):
        packed, found = map_tags(path)
        if found == digest:
            return TagSet(layout, packed)
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        running = hashlib.sha256()
        for piece in download():
            if not piece or file.tell() + len(piece) > layout.total_bytes:
                raise ProtocolError("the server's tags do not have the size that the plan fixes")
            running.update(piece)
            file.write(piece)
        if running.digest() != digest:
            raise ProtocolError("the downloaded tags are cut short or do not match their digest")
    return TagSet(layout, map_tags(path)[0])
