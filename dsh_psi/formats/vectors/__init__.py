"""Readers of users' vector files."""

import csv
import io
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.formats.read_options import ReadOptions
from dsh_psi.metrics import metric_named
from dsh_psi.rows import Rows

__all__ = ["ReadOptions", "Vectors", "read_vectors", "stream_vectors"]


@dataclass(frozen=True, eq=False, repr=False)
class Vectors:
    rows: Rows
    ids: list[str] | None

    def __len__(self) -> int:
        return len(self.rows)


def read_vectors(
    path: str | os.PathLike[str],
    metric: str,
    *,
    dim: int | None = None,
    options: ReadOptions | None = None,
) -> Vectors:
    measure = metric_named(metric)
    try:
        data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
        rows, ids = _parse(data, measure.row_kind)
        return Vectors(measure.check(rows, dim), ids)
    except (OSError, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError):
        raise InputError(f"{path}: not a file of vectors") from None


def stream_vectors(
    path: str | os.PathLike[str],
    metric: str,
    *,
    dim: int | None = None,
    options: ReadOptions | None = None,
    batch_rows: int = 4096,
) -> Iterator[Vectors]:
    whole = read_vectors(path, metric, dim=dim, options=options)
    for start in range(0, len(whole), batch_rows):
        part = slice(start, start + batch_rows)
        yield Vectors(whole.rows[part], whole.ids and whole.ids[part])


def _parse(data: bytes, kind: str) -> tuple[Rows, list[str] | None]:
    if data.startswith(b"\x93NUMPY"):
        return np.atleast_2d(np.load(io.BytesIO(data), allow_pickle=False)), None
    lines = [line for line in data.decode("utf-8-sig").split("\n") if line.strip()]
    if lines[0].startswith("["):
        return [json.loads(line) for line in lines], None
    if lines[0].startswith("{"):
        items = [json.loads(line) for line in lines]
        ids = [str(item["id"]) for item in items] if "id" in items[0] else None
        return [item["tokens" if kind == "sets" else "vector"] for item in items], ids
    if kind == "bits" and "," not in lines[0]:
        if set("".join(lines)) <= set("01"):
            return [list(map(int, line)) for line in lines], None
        return [np.unpackbits(np.frombuffer(bytes.fromhex(x), np.uint8)) for x in lines], None
    table = list(csv.reader(lines))
    if table[0][0] == "id":
        return np.array([row[1:] for row in table[1:]], float), [row[0] for row in table[1:]]
    return np.array(table[table[0][0][:1].isalpha() :], float), None
