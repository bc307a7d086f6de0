"""Tells a client whether labels that are row numbers still mean what they did.

An update that only adds rows at the end says so in a small file beside the manifest. After any
other, a number may have passed to another row, at once or with the next addition. The file is
only a hint, which earlier releases neither read nor write. Unless it speaks of the very version
that is served, that version counts as numbered afresh.
"""

import contextlib
import json
from pathlib import Path

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.sets.sealed.changes import Changes
from dsh_psi.sets.sealed.folder import Manifest, read_manifest
from dsh_psi.storage.atomic import atomic_write
from dsh_psi.storage.documents import fields, parse_document

_FILE = "numbering.json"
_FORMAT = "dsh-psi numbering"
_VERSION = 1


def numbered_since(folder: Path, manifest: Manifest) -> int:
    """A version since which each row has kept its number, or 0 if the labels are no numbers."""
    if manifest.label_source != "row":
        return 0
    with contextlib.suppress(OSError, InputError):
        document = parse_document((folder / _FILE).read_bytes(), _FORMAT, _VERSION)
        found = fields(document, "the numbering", labels=str, since=int)
        is_current = found["labels"] == manifest.public.labels.digest.hex()
        if is_current and 0 < found["since"] <= manifest.public.version:
            return int(found["since"])
    return manifest.public.version


def note_kept_numbers(folder: Path, before: Manifest, changes: Changes) -> None:
    """After an update of the version `before`, which made these `changes`."""
    since = numbered_since(folder, before)
    old_numbers = np.arange(changes.old_rows)
    if not since or not np.array_equal(changes.earlier[: changes.old_rows], old_numbers):
        return
    # Every version encrypts its labels again, so their digest names it.
    labels = read_manifest(folder).public.labels.digest.hex()
    document = {"format": _FORMAT, "version": _VERSION, "labels": labels, "since": since}
    # The update itself has succeeded, and without the hint a client is only more careful.
    with contextlib.suppress(OSError), atomic_write(folder / _FILE) as file:
        file.write(json.dumps(document).encode() + b"\n")
