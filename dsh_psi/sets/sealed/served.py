"""A sealed set as its server and its clients hold it."""

import collections
import contextlib
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dsh_psi.errors import InputError
from dsh_psi.plan.plan import Plan
from dsh_psi.protocol.roles import Meter
from dsh_psi.protocol.sealed_client import HeldVersion, SealedClient
from dsh_psi.protocol.sealed_layout import SealedLayout
from dsh_psi.protocol.sealed_server import SealedKeys, SealedServer, require_features
from dsh_psi.psi.grouping import DecoyParts, make_decoy_parts
from dsh_psi.sets.base import Downloads, ServedSet, SetStatus, SetView
from dsh_psi.sets.sealed import folder as files
from dsh_psi.sets.sealed.row_table import reseal_advice
from dsh_psi.storage.blob import Blob, OpenFile
from dsh_psi.v1 import proximity_pb2 as pb

# Decoys are made ahead for so many queries, or for as many as have room in 50 MB.
_QUERIES_STOCKED = 4
_MOST_DECOYS_STOCKED = 1 << 18


@dataclass(frozen=True, repr=False)
class _Version:
    """Its files are open, so a query or a download that has begun outlasts an update."""

    manifest: files.Manifest
    keys: SealedKeys
    public_files: Mapping[bytes, OpenFile]


@dataclass(frozen=True)
class _SealedView(SetView):
    # The one last fetched comes first.
    versions: tuple[HeldVersion, ...] = ()


class SealedSet(ServedSet):
    """Opens the folder `path`, which `seal_set` wrote, and checks every file that it serves.

    It answers any number of queries, and a client cannot link one answer to another but by its
    labels. A server on it takes up each version that `update_set` writes.
    """

    kind = "sealed"

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = Path(path).absolute()
        self._refreshing = threading.Lock()
        self._decoy_stock: collections.deque[DecoyParts] = collections.deque()
        self._seen = self._look()
        self.plan, self._version = self._load({})

    @property
    def version(self) -> int:
        """It starts at 1, and rises with each update."""
        return self._version.manifest.public.version

    def describe(self, features: Sequence[str]) -> pb.Description:
        require_features(self.plan, features)
        description = super().describe(features)
        description.sealed_set.CopyFrom(self._version.manifest.public)
        return description

    def public_file(self, digest: bytes) -> Blob:
        if not self._version.public_files:
            with self._refreshing:
                self._take_up(*self._load({}))
        return self._version.public_files.get(digest) or super().public_file(digest)

    def server_role(self, meter: Meter) -> SealedServer:
        version = self._version
        public = version.manifest.public
        return SealedServer(self.plan, public, version.keys, self._take_decoy_parts, meter)

    @staticmethod
    def view(
        plan: Plan, description: pb.Description, downloads: Downloads, earlier: SetView | None
    ) -> SetView | None:
        if not description.HasField("sealed_set"):
            return None
        layout = SealedLayout(plan, description.sealed_set)
        before = earlier.versions if isinstance(earlier, _SealedView) else ()
        if any(each.layout == layout for each in before):
            return earlier
        downloads.require_room(sum(layout.sizes.values()), "set takes")
        opened = downloads.files(layout.public.id, layout.public.version, layout.sizes)
        # The one before stays open, for a replica that still serves it.
        versions = (HeldVersion(layout, opened), *before[:1])
        return _SealedView(
            lambda row: SealedClient(plan, row, versions),
            allows_early_queries=True,
            versions=versions,
        )

    def restock(self, cancelled: Callable[[], bool]) -> None:
        wanted = min(_QUERIES_STOCKED, _MOST_DECOYS_STOCKED // max(1, self.plan.decoys))
        while len(self._decoy_stock) < wanted and not cancelled():
            self._decoy_stock.append(make_decoy_parts(self.plan.decoys))

    def refresh(self) -> bool:
        with self._refreshing:
            if (seen := self._look()) == self._seen:
                return False
            self._seen = seen
            if files.read_manifest(self._folder) == self._version.manifest:
                return False
            self._take_up(*self._load(self._version.public_files))
            return True

    def close(self) -> None:
        """Close the set's files. If it is used again, they are opened again."""
        with self._refreshing:
            for file in self._version.public_files.values():
                file.close()
            self._version = replace(self._version, public_files={})

    def advice(self) -> str | None:
        # A replica needs no table of rows, and may have none.
        with contextlib.suppress(InputError):
            return reseal_advice(self._folder, self._version.manifest, self.plan)
        return None

    def _take_up(self, plan: Plan, version: _Version) -> None:
        if plan.fingerprint != self.plan.fingerprint:
            raise InputError(f"{self._folder} now has another plan: restart the server on it")
        self._version = version

    def status(self) -> SetStatus:
        manifest = self._version.manifest
        return SetStatus(version=manifest.public.version, made_at=manifest.made_at)

    def _take_decoy_parts(self) -> DecoyParts:
        try:
            return self._decoy_stock.popleft()
        except IndexError:
            return make_decoy_parts(self.plan.decoys)

    def _look(self) -> set[tuple[str, int, int, int]]:
        """Changes whenever a file does, so that a copy which is still arriving is tried again."""
        found = set()
        with contextlib.suppress(OSError):
            for path in self._folder.iterdir():
                with contextlib.suppress(OSError):
                    status = path.stat()
                    found.add((path.name, status.st_ino, status.st_size, status.st_ctime_ns))
        return found

    def _load(self, checked: Mapping[bytes, OpenFile]) -> tuple[Plan, _Version]:
        """The folder's version. The files in `checked` are open already, and are not read again."""
        while True:
            manifest = files.read_manifest(self._folder)
            try:
                keys = files.read_keys(self._folder, manifest)
                plan = files.read_plan(self._folder, manifest)
                opened = {
                    digest: checked.get(digest) or files.open_checked(self._folder, digest, kind)
                    for digest, kind in manifest.public_files.items()
                }
                return plan, _Version(manifest, keys, opened)
            except InputError:
                # An update may have removed this version's files meanwhile.
                if files.read_manifest(self._folder) == manifest:
                    raise
