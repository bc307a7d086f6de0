"""Takes in the owner's rows once, and keeps what sealing and updating need of them."""

import hashlib
import itertools
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from dsh_psi.errors import InputError, RowError
from dsh_psi.plan.plan import Plan
from dsh_psi.rows import Array, Rows, Sets
from dsh_psi.sets.building.shards import checked_batches
from dsh_psi.sets.sealed.folder import Labelling
from dsh_psi.wording import counted

_ROWS_AT_ONCE = 4096
_DIGEST_BYTES = 16


def entry_type(labelling: Labelling | None) -> np.dtype[np.void]:
    """What a set remembers of a row. Its `part` and its `group`, x of Z, are set by sealing."""
    return np.dtype(
        [
            ("digest", f"V{_DIGEST_BYTES}"),
            ("part", "u1"),
            ("group", "V32"),
            ("length", "<u2"),
            ("label", "u1", (labelling.label_bytes if labelling else 0,)),
        ]
    )


def label_texts(entries: Array) -> list[bytes]:
    width = entries["label"].shape[1]
    joined = entries["label"].tobytes()
    lengths = entries["length"].tolist()
    return [joined[row * width : row * width + length] for row, length in enumerate(lengths)]


def label_fault(label: str, label_bytes: int) -> str | None:
    """Why a label cannot be used. It does not quote the label, which may be a person's name."""
    if not label.strip():
        return "the label is empty"
    try:
        size = len(label.encode())
    except UnicodeEncodeError:
        return "the label is not valid text"
    if size > label_bytes:
        return (
            f"the label takes {size:,} bytes, but the set has room for {label_bytes:,}: "
            "seal it with a larger --label-bytes"
        )
    return None


@dataclass(frozen=True, repr=False)
class Intake:
    """An entry for each row, and the rows themselves in a scratch file."""

    entries: Array
    spool: IO[bytes]

    def batches(self, chosen: Array | None = None) -> Iterator[Rows]:
        """All of the rows again, or those for which `chosen` is true."""
        self.spool.seek(0)
        start = 0
        while start < len(self.entries):
            # Nothing but `take_in` has written to this file.
            rows = pickle.load(self.spool)
            stop = start + len(rows)
            if chosen is None:
                yield rows
            elif chosen[start:stop].any():
                yield rows[np.flatnonzero(chosen[start:stop])]
            start = stop


def take_in(
    plan: Plan,
    batches: Iterable[object],
    labels: Iterable[object] | None,
    labelling: Labelling | None,
    spool: IO[bytes],
) -> Intake:
    """Every row and label is checked here, before any long work. A label is taken after its row."""
    waiting = iter(itertools.count() if labels is None else labels)
    parts = []
    seen = 0
    for batch in checked_batches(plan, batches):
        for start in range(0, len(batch), _ROWS_AT_ONCE):
            rows = batch[start : start + _ROWS_AT_ONCE]
            pickle.dump(rows, spool)
            entries = np.zeros(len(rows), entry_type(labelling))
            entries["digest"] = np.frombuffer(_row_digests(plan, rows), f"V{_DIGEST_BYTES}")
            if labelling:
                _set_labels(entries, list(itertools.islice(waiting, len(rows))), seen)
            parts.append(entries)
            seen += len(rows)
    if labels is not None and next(waiting, waiting) is not waiting:
        raise InputError(f"there are more labels than the {counted(seen, 'row')}")
    return Intake(np.concatenate(parts), spool)


def _set_labels(entries: Array, labels: Sequence[object], first_row: int) -> None:
    if len(labels) < len(entries):
        raise RowError(first_row + len(labels), "it has no label, since there are too few")
    width = entries["label"].shape[1]
    texts = []
    for row, label in enumerate(labels, first_row):
        if isinstance(label, bool) or not isinstance(label, str | int | np.integer):
            raise RowError(row, f"a label must be a string or an integer: {type(label).__name__}")
        if fault := label_fault(str(label), width):
            raise RowError(row, fault)
        texts.append(str(label).encode())
    entries["length"] = list(map(len, texts))
    joined = b"".join([text.ljust(width, b"\0") for text in texts])
    entries["label"] = np.frombuffer(joined, np.uint8).reshape(-1, width)


def _row_digests(plan: Plan, rows: Rows) -> bytes:
    """Equal values give equal digests, whatever their type was in the file."""
    if isinstance(rows, Sets):
        each = np.split(rows.members.astype("<u8"), rows.offsets[1:-1])
        if (recipe := plan.request.recipe) and not recipe.is_for_documents:
            # A record with too little in it is one member, drawn anew at each reading.
            each = [members if len(members) > 1 else members[:0] for members in each]
    elif rows.dtype.kind == "f":
        # Adding 0 turns −0 into 0.
        each = list(np.ascontiguousarray(rows, "<f8") + 0.0)
    else:
        each = list(np.ascontiguousarray(rows))
    return b"".join([hashlib.sha256(row.data).digest()[:_DIGEST_BYTES] for row in each])
