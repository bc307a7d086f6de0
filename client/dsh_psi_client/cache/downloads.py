"""Fetches a set's public files from the server into the client's cache."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from dsh_psi import errors
from dsh_psi.frontend.transport import SLOWEST_BYTES_PER_SECOND
from dsh_psi.protocol.wire import StaleSetError
from dsh_psi.psi.tags import TagLayout, TagSet
from dsh_psi.storage.blob import Blob
from dsh_psi.v1 import proximity_pb2 as pb
from dsh_psi_client.cache.files import Download, cached_files
from dsh_psi_client.cache.tags import cached_tags
from dsh_psi_client.connection import Connection
from dsh_psi_client.failures import IdleError

_TRIES_WITHOUT_PROGRESS = 4


def default_cache() -> Path:
    return Path(os.environ.get("DSH_PSI_CACHE") or platformdirs.user_cache_path("dsh-psi"))


@dataclass(frozen=True)
class CachedDownloads:
    """The `Downloads` of `dsh_psi.sets.base`. `progress` is told of each further so many bytes."""

    connection: Connection
    folder: Path
    most_bytes: int
    progress: Callable[[int], None]

    def require_room(self, size: int, what: str) -> None:
        if size > self.most_bytes:
            raise errors.InputError(
                f"the server's {what} {size:,} bytes, over this client's limit "
                f"of {self.most_bytes:,}: --max-set-bytes raises it"
            )

    def tags(self, digest: bytes, layout: TagLayout) -> TagSet:
        def download() -> Download:
            request = pb.FetchTagsRequest(digest=digest)
            return self._chunks("FetchTags", request, pb.TagChunk, layout.total_bytes)

        return cached_tags(self.folder, digest, layout, download)

    def files(self, set_id: bytes, version: int, sizes: dict[bytes, int]) -> dict[bytes, Blob]:
        def download(digest: bytes, offset: int) -> Download:
            return self._resuming(digest, offset, sizes[digest])

        return cached_files(self.folder / f"sealed-{set_id.hex()}", version, sizes, download)

    def _resuming(self, digest: bytes, offset: int, size: int) -> Download:
        """Goes on where a call broke off. The next may reach a replica that does have the file."""
        failures = 0
        while True:
            request = pb.FetchFileRequest(digest=digest, offset=offset)
            try:
                for piece in self._chunks("FetchFile", request, pb.FileChunk, size - offset):
                    offset += len(piece)
                    failures = 0
                    yield piece
                return
            except (errors.NetworkError, IdleError, StaleSetError):
                failures += 1
                if failures == _TRIES_WITHOUT_PROGRESS:
                    raise
            time.sleep(0.05 * (failures - 1))

    def _chunks(
        self,
        method: str,
        request: pb.FetchTagsRequest | pb.FetchFileRequest,
        reply: type[pb.TagChunk | pb.FileChunk],
        size: int,
    ) -> Download:
        extra_seconds = size / SLOWEST_BYTES_PER_SECOND
        with self.connection.call(method, iter([request]), reply, extra_seconds) as chunks:
            for chunk in chunks:
                yield chunk.data
                self.progress(len(chunk.data))
