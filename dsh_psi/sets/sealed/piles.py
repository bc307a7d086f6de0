"""Sorts a part's tokens on disk, in bounded memory, and settles which group gets each."""

import collections
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsh_psi.plan.contests import merge_rows
from dsh_psi.psi.store_layout import DIGEST_BYTES, Digests, StoreLayout
from dsh_psi.rows import Array, Ints

_TOKEN = np.dtype([("digest", "u1", (DIGEST_BYTES,)), ("row", "<i8")])
_MOST_PILES = 1024
_LOSERS_IN_A_FILE = 1 << 15


@dataclass(frozen=True)
class Contests:
    """For each row: its group, as the group's first row, and the tables lost to other groups."""

    groups: Ints
    lost: Ints


class Piles:
    """`add` all tokens in the order of their rows, then `settle`, then take the `blocks`.

    A pile is a file with the tokens of a few neighbouring blocks.
    """

    def __init__(self, folder: Path, layout: StoreLayout) -> None:
        self._folder = folder
        self._layout = layout
        self._count = min(layout.blocks, _MOST_PILES)
        for pile in range(self._count):
            self._path(pile).touch()

    def add(self, digests: Digests, rows: Ints) -> None:
        tokens = np.empty(len(rows), _TOKEN)
        tokens["digest"] = digests
        tokens["row"] = rows
        for pile, share in _split_by(self._pile_of(self._layout.block_of(digests)), tokens):
            _append(self._path(pile), share)

    def settle(self, rows: int, tables: int, *, by_row: bool) -> Contests:
        """Leaves each token to the first row that has it. Without `by_row` nobody loses by that."""
        loss_files = set()
        for pile in range(self._count):
            tokens = np.fromfile(self._path(pile), _TOKEN)
            # Stable, so that equal tokens stay in the order of their rows.
            tokens = tokens[_words(tokens)[:, 0].argsort(kind="stable")]
            words = _words(tokens)
            is_first = np.ones(len(tokens), bool)
            is_first[1:] = (words[1:] != words[:-1]).any(axis=1)
            self._path(pile).write_bytes(tokens[is_first].tobytes())
            if by_row:
                winners = tokens["row"][is_first][is_first.cumsum() - 1]
                losses = np.stack([tokens["row"], winners], axis=1)[~is_first]
                for number, share in _split_by(losses[:, 0] // _LOSERS_IN_A_FILE, losses):
                    _append(self._folder / f"losses-{number}", share)
                    loss_files.add(number)

        contests = Contests(np.arange(rows), np.zeros(rows, np.int64))
        for number in sorted(loss_files):
            losers, winners = np.fromfile(self._folder / f"losses-{number}", "<i8").reshape(-1, 2).T
            losing, counts = merge_rows(losers, winners, contests.groups, tables)
            contests.lost[losing] = counts
        return contests

    def blocks(self) -> Iterator[tuple[Digests, Ints]]:
        """Each block's distinct tokens, and the row that has each."""
        blocks_in = collections.defaultdict(list)
        for block, pile in enumerate(self._pile_of(np.arange(self._layout.blocks)).tolist()):
            blocks_in[pile].append(block)
        for pile, blocks in blocks_in.items():
            tokens = np.fromfile(self._path(pile), _TOKEN)
            # Its room on the disk goes to the cells.
            self._path(pile).unlink()
            places = self._layout.block_of(tokens["digest"])
            for block in blocks:
                share = tokens[places == block]
                yield share["digest"], share["row"]

    def _pile_of(self, blocks: Ints) -> Ints:
        return blocks * self._count // self._layout.blocks

    def _path(self, pile: int) -> Path:
        return self._folder / f"pile-{pile}"


def _words(tokens: Array) -> Array:
    return np.ascontiguousarray(tokens["digest"]).view("<u8")


def _split_by(numbers: Ints, items: Array) -> Iterator[tuple[int, Array]]:
    """Each number that occurs, with its items in their order."""
    order = numbers.argsort(kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    return zip(found.tolist(), np.split(items[order], starts)[1:], strict=True)


def _append(path: Path, array: Array) -> None:
    with path.open("ab") as file:
        file.write(array.tobytes())
