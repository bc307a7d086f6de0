"""Seals some rows into one part of a set: hash them, settle the contests, and solve each block.

All that is random in a part comes from one secret and a digest of all of its tokens. So a run that
is resumed makes the very same cells, on any machine, and other rows get another key. That matters:
from two different stores under one key, anyone could tell the members by their equal sums.

Solving is nearly all of the work, so each solved block is kept in the work folder. A resumed run
hashes the rows again, and solves only the blocks that are missing.
"""

import hashlib
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsh_psi.errors import StorageError
from dsh_psi.families.seeds import Stream, derive
from dsh_psi.plan.plan import Plan
from dsh_psi.protocol.tokens import row_tokens
from dsh_psi.psi import points
from dsh_psi.psi.scalars import Key
from dsh_psi.psi.store import PartHashes, group_table, solve_block
from dsh_psi.psi.store_layout import CELL_BYTES, Digests, StoreLayout
from dsh_psi.rows import Array, Ints, Rows
from dsh_psi.sets.building.shards import Shard, row_shards, shard_size
from dsh_psi.sets.building.work import read_checked, write_checked
from dsh_psi.sets.building.workers import Workers
from dsh_psi.sets.sealed.folder import write_file
from dsh_psi.sets.sealed.piles import Contests, Piles
from dsh_psi.v1 import proximity_pb2 as pb

BASE, RECENT = 0, 1

_GROUPS_AT_ONCE = 1 << 13
# Hashing is reported as this share of the work.
_HASHING_SHARE = 16


@dataclass(frozen=True, repr=False)
class Workshop:
    """Where a part is sealed. `progress` is told of as many tokens as the part has room for."""

    plan: Plan
    secret: Key
    # For what a later run can use, for what it cannot, and for the new version's files.
    kept: Path
    scratch: Path
    draft: Path
    workers: Workers
    progress: Callable[[int], None]


@dataclass(frozen=True, repr=False)
class SealedPart:
    """`group_names` has x of each row's Z, and `dropped` the row of each token that was dropped."""

    public: pb.Part
    key: Key
    contests: Contests
    group_names: Array
    dropped: Ints


# No repr, since a scheduler logs the arguments of a task that fails.
@dataclass(frozen=True, eq=False, repr=False)
class BlockTask:
    layout: StoreLayout
    hashes: PartHashes
    seed: Key
    number: int
    digests: Digests
    groups: Array


def seal_part(
    shop: Workshop,
    number: int,
    room: int,
    batches: Iterable[Rows],
    left_out: Iterator[Array] | None = None,
) -> SealedPart:
    """A part with `room` for so many rows. `left_out` marks tokens to skip, shard by shard."""
    plan = shop.plan
    layout = StoreLayout(room * plan.tables)
    salt = derive(shop.secret.secret, f"salt/{number}")
    hashes = PartHashes.of(plan.fingerprint, salt, number)
    piles = Piles(shop.scratch, layout)

    content = hashlib.sha256(hashes.context + room.to_bytes(8))
    rows = 0
    reported = 0
    tasks = ((len(shard.rows), (shard, hashes)) for shard in shards(plan, batches, room))
    for count, digests in shop.workers.run(shard_digests, tasks):
        owners = np.arange(rows, rows + count).repeat(plan.tables)
        wanted = ~next(left_out) if left_out else slice(None)
        piles.add(digests[wanted], owners[wanted])
        content.update(digests[wanted].tobytes())
        rows += count
        reported += len(digests) // _HASHING_SHARE
        shop.progress(len(digests) // _HASHING_SHARE)
    seed = Key(derive(shop.secret.secret, f"part/{content.hexdigest()}"))

    contests = piles.settle(rows, plan.tables, by_row=plan.mode.counts_by_row)
    groups = _groups(shop, seed, rows)[contests.groups]
    paths = _block_paths(shop.kept, seed, layout.blocks)
    shares = iter(np.diff(np.linspace(reported, layout.tokens, layout.blocks + 1).round()))

    def unsolved() -> Iterator[tuple[tuple[Path, Ints], tuple[Any, ...]]]:
        for place, (digests, owners) in enumerate(piles.blocks()):
            if read_checked(paths[place]) is None:
                block = BlockTask(layout, hashes, seed, place, digests, groups[owners])
                yield (paths[place], owners), (block,)
            else:
                shop.progress(int(next(shares)))

    for (path, owners), (cells, stuck) in shop.workers.run(solve, unsolved()):
        write_checked(path, cells + owners[stuck].astype("<i8").tobytes())
        shop.progress(int(next(shares)))

    digest, dropped = _join_blocks(paths, layout, shop.draft)
    public = pb.Part(salt=salt, rows=room, digest=digest)
    return SealedPart(public, _key_of(seed), contests, groups[:, :32], dropped)


def shards(plan: Plan, batches: Iterable[Rows], room: int) -> Iterator[Shard]:
    return row_shards(plan, batches, shard_size(room * plan.tables))


def shard_digests(shard: Shard, hashes: PartHashes) -> Digests:
    return hashes.digests(row_tokens(shard.plan, shard.rows))


def solve(block: BlockTask) -> tuple[bytes, Ints]:
    randomness = _randomness(block.seed, f"block/{block.number}")
    key = _key_of(block.seed)
    return solve_block(block.layout, block.hashes, key, block.digests, block.groups, randomness)


def random_groups(seed: Key, start: int, count: int) -> Array:
    return group_table(points.random_multiples(count, _randomness(seed, f"groups/{start}")))


def _groups(shop: Workshop, seed: Key, rows: int) -> Array:
    """Z for each row. Under a count or a verdict plan it is G for all."""
    if not shop.plan.mode.counts_by_row:
        return group_table([points.BASE]).repeat(rows, axis=0)
    starts = range(0, rows, _GROUPS_AT_ONCE)
    tasks = ((None, (seed, start, min(_GROUPS_AT_ONCE, rows - start))) for start in starts)
    return np.concatenate([table for _, table in shop.workers.run(random_groups, tasks)])


def _key_of(seed: Key) -> Key:
    return Key(derive(seed.secret, "key"))


def _randomness(seed: Key, label: str) -> points.Randomness:
    stream = Stream(seed.secret, label)
    return lambda size: stream.words(-(-size // 8)).tobytes()[:size]


def _block_paths(kept: Path, seed: Key, blocks: int) -> list[Path]:
    """Blocks that an earlier run solved for other rows are of no use, and are removed."""
    folder = kept / f"blocks-{derive(seed.secret, 'name')[:8].hex()}"
    for other in set(kept.glob("blocks-*")) - {folder}:
        shutil.rmtree(other)
    folder.mkdir(mode=0o700, exist_ok=True)
    return [folder / str(number) for number in range(blocks)]


def _join_blocks(paths: list[Path], layout: StoreLayout, draft: Path) -> tuple[bytes, Ints]:
    """The digest of the file of cells, and the rows of the dropped tokens."""
    size = layout.block_cells * CELL_BYTES
    dropped = bytearray()

    def pieces() -> Iterator[bytes]:
        for path in paths:
            if (solved := read_checked(path)) is None:
                raise StorageError(f"{path} was damaged while sealing: run the same command again")
            dropped.extend(solved[size:])
            yield solved[:size]

    digest = write_file(draft, "cells", pieces())
    return digest, np.frombuffer(dropped, "<i8")
