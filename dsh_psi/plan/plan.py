"""A plan: all that two parties must share, and the promises that follow from it."""

import dataclasses
import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsh_psi.checks import reals, require_range
from dsh_psi.errors import InputError
from dsh_psi.families.seeds import require_seed
from dsh_psi.metrics import FittedHash, HashChoice
from dsh_psi.plan.counts import chance_of_yes
from dsh_psi.plan.groups.decoys import room_for_all_groups, room_for_small_groups
from dsh_psi.plan.hashing import Hashing, ProbeClass
from dsh_psi.plan.modes import Mode, Reveal, mode_named
from dsh_psi.plan.probes import LARGEST_CLASS, class_size
from dsh_psi.plan.promises import (
    FINE_GRID,
    Promises,
    any_promises,
    count_promises,
    rows_promises,
)
from dsh_psi.plan.request import Request
from dsh_psi.psi.store_layout import StoreLayout
from dsh_psi.psi.tags import TagLayout
from dsh_psi.rows import Floats, Rows

__all__ = ["Plan", "ProbeClass", "Promises", "require_plan"]

FORMAT = "dsh-psi plan"
# A plan is written in the oldest version that can hold it, so that older programs read all they
# can run, and a fingerprint never changes. Version 2 adds `rows`, which has no tags, and the
# recipe of records. Version 3 adds `any` and people.
VERSIONS = (1, 2, 3)
_RECORDS_VERSION = 2

_SURE_CHANCE = 0.01

# A smaller class goes out whole: were the seed to thin it, the client could predict the count
# that an equal vector gives. A `rows` plan does not hide that, and may thin any class.
LARGEST_WHOLE_CLASS = 64

# What any plan, a stranger's included, may make a party allocate or compute.
MOST_TOKENS = 1_000_000
MOST_HASHES = 512
MOST_CLASSES = 256
MOST_THRESHOLD = 1000
MOST_RANKS = 20_000_000
MOST_PARAMETERS = 1 << 26


@dataclass(frozen=True, repr=False)
class Plan:
    """Get one from `make_plan` or `load_plan`. It is public: it holds no secret.

    `request` has the arguments `metric`, `dim`, `rows`, `near`, `far`, `epsilon`, `delta` and
    `leak`. `reveal` says what the client sees, and `threshold` is the hits that make a match.

    `hash`, `hashes`, `tables` and `classes` are its `hashing`, which the `seed` draws. The last
    four fields are the protocol's. A verdict adds a secret number from 0 to `mask` to the count,
    and `rows` and `any` add 0 to `mask` decoy groups of each of the `decoy_sizes`.
    """

    request: Request
    seed: bytes
    hash: HashChoice
    hashes: int
    tables: int
    classes: tuple[ProbeClass, ...]
    threshold: int
    reveal: Reveal
    mask: int
    tag_bits: int

    def __post_init__(self) -> None:
        require_seed(self.seed)
        mode_named(self.reveal)
        self._check_hashing()
        self._check_protocol()

    def _check_hashing(self) -> None:
        require_range("hashes", self.hashes, 1, MOST_HASHES)
        require_range("tables", self.tables, 1, MOST_TOKENS)
        require_range("the number of classes", len(self.classes), 1, MOST_CLASSES)
        for probe_class in self.classes:
            self._check_class(probe_class)
        if len({probe_class.counts for probe_class in self.classes}) < len(self.classes):
            raise InputError("a class is listed twice")
        require_range("probes × hashes", self.probes * self.hashes, 1, MOST_RANKS)
        parameters = self.tables * self.hashes * self.ranked_hash.parameters
        require_range("the number of hash parameters", parameters, 1, MOST_PARAMETERS)

    def _check_protocol(self) -> None:
        least_mask = 1 if self.mode.hides_every_group else 0
        require_range("mask", self.mask, least_mask, 0 if self.mode.shows_count else MOST_TOKENS)
        highest = min(self.tables, MOST_THRESHOLD)
        if self.mode.counts_by_row:
            # A lone hit looks like a miss.
            require_range("threshold", self.threshold, 2, highest)
            require_range("tag_bits", self.tag_bits, 0, 0)
        else:
            # Hits on clustered rows are not independent, so only a threshold of 1 has a bound.
            require_range("threshold", self.threshold, 1, highest if self.request.rows == 1 else 1)
            require_range("tag_bits", self.tag_bits, 1, 55)
            self.tag_layout(queries=1)
        require_range("the number of tokens", self.tokens, 1, MOST_TOKENS)

    def _check_class(self, probe_class: ProbeClass) -> None:
        counts = probe_class.counts
        bands = self.ranked_hash.bands
        if len(counts) != len(bands) or min(counts) < 0 or sum(counts) != self.hashes:
            raise InputError(f"a class must share {self.hashes} hashes among {len(bands)} bands")
        if (size := class_size(bands, counts)) > LARGEST_CLASS:
            raise InputError(f"a class has more than {LARGEST_CLASS:,} probes")
        by_row = self.mode.counts_by_row
        fewest = 1 if by_row or size > LARGEST_WHOLE_CLASS else size
        require_range("a class's sent", probe_class.sent, fewest, size)
        require_range("a class's keep", probe_class.keep, 1 if by_row else 0, 1)

    def __repr__(self) -> str:
        request = self.request
        return (
            f"<Plan {self.fingerprint.hex()[:12]}: {request.metric} {request.near:g}/"
            f"{request.far:g}, {self.reveal}, {self.tokens} tokens>"
        )

    @property
    def mode(self) -> Mode:
        return mode_named(self.reveal)

    @property
    def probes(self) -> int:
        """The number of tokens that a query derives from its vector."""
        return self.hashing.probes

    @property
    def decoys(self) -> int:
        """The items that the server of a sealed set adds to its reply."""
        if self.mode.hides_every_group:
            return int(room_for_all_groups(self.tables, self.mask))
        if self.mode.counts_by_row:
            return int(room_for_small_groups(self.threshold, self.mask))
        return self.mask + 1

    @property
    def decoy_sizes(self) -> range:
        """The sizes of the groups that decoys form, where hits are counted by row."""
        return range(2, self.tables + 1 if self.mode.hides_every_group else self.threshold)

    @property
    def verdict_threshold(self) -> int:
        """What the count under the mask must reach for a yes: hits, or else rows that match."""
        return 1 if self.mode.counts_by_row else self.threshold

    @property
    def tokens(self) -> int:
        """The size of one query: its probes, with the mask or the decoys."""
        return self.probes + (self.decoys if self.mode.counts_by_row else self.mask)

    @functools.cached_property
    def hashing(self) -> Hashing:
        return Hashing(self.ranked_hash, self.hashes, self.tables, self.classes)

    @functools.cached_property
    def ranked_hash(self) -> FittedHash:
        return self.request.named_metric.ranked_hash(self.hash, self.request.dim)

    def __getstate__(self) -> dict[str, Any]:
        # Worker processes get the fields alone, since the cached hash holds closures.
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def check(self, rows: object) -> Rows:
        """`rows` in the form that the hashes take, or a `RowError` for the first bad one."""
        checked = self.request.named_metric.check(rows, self.request.dim)
        self.require_in_reach(checked)
        return checked

    def require_in_reach(self, rows: Rows) -> None:
        """Raise a `RowError` for the first of the checked `rows` that the hashes cannot place."""
        self.ranked_hash.require_in_reach(rows)

    @property
    def groups_in_a_row(self) -> int:
        """The most groups that a row of a sealed set has, where hits are counted by row."""
        return 1

    @property
    def label_records(self) -> int:
        """The records in a sealed set's first file of labels."""
        return self.request.rows * self.groups_in_a_row

    @functools.cached_property
    def sure_hits(self) -> int | None:
        """The fewest hits of a sure match: a row at `near` has so many under once in a hundred."""
        hit = self.hit_chance(np.array([self.request.near_gap]))[0]
        chances = chance_of_yes(self.tables, np.arange(1, self.tables + 1), hit)
        return int((chances >= _SURE_CHANCE).sum()) + 1

    def tag_layout(self, queries: int) -> TagLayout:
        """The server's set under one key that serves so many `queries`."""
        return TagLayout(self.request.rows * self.tables + queries * self.mask, self.tag_bits)

    @property
    def sealed_layout(self) -> StoreLayout:
        """The store of a sealed set. Its `total_bytes` is the download, without labels."""
        return StoreLayout(self.request.rows * self.tables)

    def hit_chance(self, gaps: Floats) -> Floats:
        """P(d): the chance that one table hits one row."""
        return self.hashing.hit_chance(gaps)

    def chance_of_yes(self, values: ArrayLike) -> Floats:
        """The chance that one row brings a "yes", at `values` in the metric's plain unit."""
        values = reals("the values", values)
        metric = self.request.named_metric
        for extreme in (values.min(), values.max()) if values.size else ():
            metric.require_possible("a value", extreme, self.request.dim)
        gaps = metric.to_gap(values)
        hits = self.hit_chance(gaps.ravel()).reshape(gaps.shape)
        return chance_of_yes(self.tables, self.threshold, hits)

    def miss_after_losing(self, lost: ArrayLike) -> Floats:
        """The chance of missing a row at `near` that has `lost` so many tables to other groups."""
        left = self.tables - np.asarray(lost, np.int64)
        hit = self.hit_chance(self.request.near_grid(FINE_GRID)).min()
        found = chance_of_yes(np.maximum(left, self.threshold), self.threshold, hit)
        return np.where(left < self.threshold, 1.0, 1 - found)

    def value_for_hits(self, hits: ArrayLike) -> Floats:
        """The distance or similarity, in the plain unit, at which a row gets so many `hits`."""
        mean_hits, gaps = self._gaps_by_hits
        metric = self.request.named_metric
        values = metric.from_gap(np.interp(np.asarray(hits, np.float64), mean_hits, gaps))
        return (values.round() if metric.is_discrete else values)[()]

    @functools.cached_property
    def _gaps_by_hits(self) -> tuple[Floats, Floats]:
        """The mean number of hits, rising, and the closest gap at which each is reached."""
        request = self.request
        closer = np.linspace(0, request.far_gap, FINE_GRID)
        gaps = np.union1d(closer, request.far_grid(FINE_GRID))
        falling = np.minimum.accumulate(self.tables * self.hit_chance(gaps))
        mean_hits, first = np.unique(falling.round(6), return_index=True)
        return mean_hits, gaps[first]

    @functools.cached_property
    def promises(self) -> Promises:
        """The computed bounds `miss`, `false_match`, `leak` and `informed_leak`."""
        if self.mode.counts_by_row:
            promises = any_promises if self.mode.hides_every_group else rows_promises
            return promises(self.request, self.hashing, self.threshold, self.mask)
        collisions = self.tokens / 2**self.tag_bits
        return count_promises(self.request, self.hashing, self.threshold, self.mask, collisions)

    def broken_promises(self) -> list[str]:
        request = self.request
        promises = self.promises
        return [
            f"{name} is {computed:.3g}, above the stated {stated:g}"
            for name, computed, stated in (
                ("the miss rate", promises.miss, request.epsilon),
                ("the false-match rate", promises.false_match, request.delta),
                ("the leak", promises.leak, request.leak),
            )
            if not computed <= stated
        ]

    def document(self) -> dict[str, Any]:
        """The plan as its file holds it. No computed figure is stored, so none can be stale."""
        fields = dataclasses.asdict(self)
        fields["hash"]["size"] = float(self.hash.size)
        if self.mode.counts_by_row:
            del fields["tag_bits"]
        del fields["request"]["recipe"]
        if self.request.recipe:
            fields["request"]["recipe"] = self.request.recipe.document()
        version = file_version(self.mode, self.request)
        return {"format": FORMAT, "version": version, **fields, "seed": self.seed.hex()}

    def canonical_json(self) -> bytes:
        return json.dumps(self.document(), sort_keys=True, separators=(",", ":")).encode()

    @functools.cached_property
    def fingerprint(self) -> bytes:
        """The SHA-256 of the plan, by which two parties know that they hold the same one."""
        return hashlib.sha256(self.canonical_json()).digest()


def file_version(mode: Mode, request: Request) -> int:
    return max(mode.file_version, _RECORDS_VERSION if request.recipe else 1)


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        found = type(plan).__name__
        raise InputError(f"expected a Plan from make_plan or load_plan, found {found}")
