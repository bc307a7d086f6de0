"""Sorts a part's tokens on disk, in bounded memory, and settles which group gets each."""

import collections
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dsh_psi.plan.groups.sharing import Claims, Rule, Sharing, number_shared, settle
from dsh_psi.plan.plan import Plan
from dsh_psi.psi.store_layout import DIGEST_BYTES, Digests, StoreLayout
from dsh_psi.rows import Array, Ints

# A token's `holder` is the row that has it. Shared tokens are numbered, and have ~number instead.
_TOKEN = np.dtype([("digest", "u1", (DIGEST_BYTES,)), ("holder", "<i8")])
_MOST_PILES = 1024
_ROWS_IN_A_FILE_OF_CLAIMS = 1 << 15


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
        tokens["holder"] = rows
        for pile, share in _split_by(self._pile_of(self._layout.block_of(digests)), tokens):
            _append(self._path(pile), share)

    def settle(self, plan: Plan, rule: Rule, held: Ints) -> Sharing:
        """Keeps one of each token. `held` has how many each row has added."""
        shared = 0
        for pile in range(self._count):
            tokens = np.fromfile(self._path(pile), _TOKEN)
            # Stable, so that a resumed run puts them in the same order.
            tokens = tokens[_words(tokens)[:, 0].argsort(kind="stable")]
            words = _words(tokens)
            repeats = np.zeros(len(tokens), bool)
            repeats[1:] = (words[1:] == words[:-1]).all(axis=1)
            if plan.mode.counts_by_row:
                shared += self._note_claims(tokens, repeats, shared)
            self._path(pile).write_bytes(tokens[~repeats].tobytes())
        return settle(plan, rule, shared, lambda: self._claims(len(held)), held)

    def _note_claims(self, tokens: Array, repeats: Array, first_number: int) -> int:
        """Numbers the shared `tokens`, writes down which rows have each, and counts them."""
        is_shared, numbers, shared = number_shared(repeats)
        numbers += first_number
        claims = np.stack([tokens["holder"][is_shared], numbers], axis=1)
        for file, share in _split_by(claims[:, 0] // _ROWS_IN_A_FILE_OF_CLAIMS, claims):
            _append(self._folder / f"claims-{file}", share)
        tokens["holder"][is_shared] = ~numbers
        return shared

    def _claims(self, rows: int) -> Iterator[Claims]:
        for file, start in enumerate(range(0, rows, _ROWS_IN_A_FILE_OF_CLAIMS)):
            path = self._folder / f"claims-{file}"
            pairs = np.fromfile(path, "<i8") if path.exists() else np.zeros(0, np.int64)
            stop = min(start + _ROWS_IN_A_FILE_OF_CLAIMS, rows)
            yield Claims(start, stop, pairs[0::2], pairs[1::2])

    def blocks(self, sharing: Sharing) -> Iterator[tuple[Digests, Ints]]:
        """Each block's distinct tokens, and the group of each."""
        blocks_in = collections.defaultdict(list)
        for block, pile in enumerate(self._pile_of(np.arange(self._layout.blocks)).tolist()):
            blocks_in[pile].append(block)
        for pile, blocks in blocks_in.items():
            tokens = np.fromfile(self._path(pile), _TOKEN)
            # Its room on the disk goes to the cells.
            self._path(pile).unlink()
            holders = tokens["holder"]
            groups = sharing.of_row[holders.clip(min=0)]
            groups[holders < 0] = sharing.of_shared[~holders[holders < 0]]
            places = self._layout.block_of(tokens["digest"])
            for block in blocks:
                yield tokens["digest"][places == block], groups[places == block]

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
