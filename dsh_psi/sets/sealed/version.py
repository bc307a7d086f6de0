"""Makes one version of a sealed set, under the set's lock, and publishes it in one step."""

import contextlib
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.plan.file import save_plan
from dsh_psi.plan.plan import Plan
from dsh_psi.protocol.sealed_server import SealedKeys
from dsh_psi.psi.labels import LabelLayout
from dsh_psi.psi.scalars import Key, split_points
from dsh_psi.rows import Array
from dsh_psi.sets.building.work import forget_secret, work_folder, work_secret
from dsh_psi.sets.building.workers import Workers
from dsh_psi.sets.sealed import folder as files
from dsh_psi.sets.sealed.folder import Labelling, Manifest
from dsh_psi.sets.sealed.intake import Intake, label_texts, take_in
from dsh_psi.sets.sealed.part import SealedPart, Workshop
from dsh_psi.storage.atomic import sync_folder
from dsh_psi.v1 import proximity_pb2 as pb

_ROWS_AT_ONCE = 1 << 14


@dataclass(frozen=True, repr=False)
class Draft:
    """The work on one version of the set at `path`."""

    path: Path
    work: Path
    scratch: Path
    new_files: Path
    cleanup: contextlib.ExitStack

    def take_in(
        self,
        plan: Plan,
        batches: Iterable[object],
        labels: Iterable[object] | None,
        labelling: Labelling | None,
    ) -> Intake:
        spool = self.cleanup.enter_context(tempfile.TemporaryFile(dir=self.scratch))  # noqa: SIM115
        return take_in(plan, batches, labels, labelling, spool)

    def workshop(self, plan: Plan, workers: Workers, progress: Callable[[int], None]) -> Workshop:
        secret = work_secret(self.work)
        return Workshop(plan, secret, self.work, self.scratch, self.new_files, workers, progress)

    def publish(
        self,
        plan: Plan,
        public: pb.SealedSet,
        part_keys: Sequence[Key],
        entries: Array,
        labelling: Labelling | None,
        base_rows: int,
    ) -> Manifest:
        """`public` has the id, the number and the parts. The labels are added here."""
        folder = self.new_files
        # A new j for every version: an old one would show which records changed, and would
        # still open the withdrawn ones in a client's old copy.
        label_key = Key.fresh() if labelling else None
        if labelling and label_key:
            layout = LabelLayout(plan.request.rows, labelling.label_bytes)
            records = layout.encrypt(_keyed_labels(entries, label_key))
            public.labels.digest = files.write_file(folder, "labels", [records])
            public.labels.label_bytes = labelling.label_bytes
            public.labels.max_matches = labelling.max_matches
        save_plan(plan, self.scratch / "plan")
        manifest = Manifest(
            public,
            plan=files.write_file(folder, "plan", [(self.scratch / "plan").read_bytes()]),
            keys=files.write_keys(folder, SealedKeys(tuple(part_keys), label_key)),
            rows=files.write_file(folder, "rows", [entries.tobytes()]),
            label_source=labelling.source if labelling else "",
            base_rows=base_rows,
            made_at=int(time.time()),
        )
        # The secret goes before anything is published, so that no later run can use it.
        forget_secret(self.work)
        if self.work.parent == self.path:
            files.publish(folder, self.path, manifest)
        else:
            files.publish(folder, folder, manifest)
            _move_into_place(folder, self.path)
        return manifest


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Draft]:
    """A new set grows beside its place, and a new version inside its set."""
    work = path.with_name(path.name + ".partial")
    lock = None
    if files.is_sealed_set(path):
        if work.is_dir():
            # The run that made the set was killed before it had tidied up.
            with contextlib.suppress(InputError), work_folder(work, path, "sealing"):
                pass
        work = path / "partial"
        lock = path / "writer.lock"
    with work_folder(work, path, "sealing or updating", lock), contextlib.ExitStack() as cleanup:
        scratch = work / "scratch"
        new_files = work / "set"
        for folder in scratch, new_files:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(mode=0o700)
            # If the run fails, as on a full disk, their room is given back.
            cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        yield Draft(path, work, scratch, new_files, cleanup)


def place_rows(entries: Array, chosen: Array | slice, number: int, part: SealedPart) -> None:
    """Note where sealing has put the `chosen` rows."""
    entries["part"][chosen] = number
    entries["group"][chosen] = np.frombuffer(part.group_names.tobytes(), "V32")


def _keyed_labels(entries: Array, label_key: Key) -> Iterator[tuple[bytes, int, bytes]]:
    """Each row's j·Z, its place in its group, and its label."""
    # By label within a group, so that the places say nothing of the order of the file.
    labels = np.ascontiguousarray(entries["label"]).view(f"S{entries['label'].shape[1]}").ravel()
    order = np.lexsort((labels, np.ascontiguousarray(entries["group"]).view("S32")))
    last_secret = b""
    place = 0
    for start in range(0, len(order), _ROWS_AT_ONCE):
        batch = entries[order[start : start + _ROWS_AT_ONCE]]
        secrets = label_key.times_all(split_points(batch["group"].tobytes()))
        for secret, text in zip(secrets, label_texts(batch), strict=True):
            place = place + 1 if secret == last_secret else 0
            last_secret = secret
            yield secret, place, text


def _move_into_place(folder: Path, path: Path) -> None:
    if path.is_dir():
        path.rmdir()
    folder.rename(path)
    sync_folder(path.parent)
