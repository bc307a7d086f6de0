"""What users ask of a plan, and the distances at which a plan is held to it."""

import math
from dataclasses import dataclass

import numpy as np

from dsh_psi.checks import require_range
from dsh_psi.errors import InputError
from dsh_psi.metrics import Metric, metric_named
from dsh_psi.records.recipe import Recipe
from dsh_psi.rows import Floats

# Each bin is (its closer end in the plain unit, the share of pairs from there to the next bin).
Background = tuple[tuple[float, float], ...]

MOST_ROWS = 10**10
MOST_DIMENSIONS = 1 << 20
MOST_BINS = 64
# Below this, the rounding error of the hashes' laws would matter.
SMALLEST_CHANCE = 1e-9


@dataclass(frozen=True)
class Request:
    """Miss ≤ ε at `near` or closer, false match ≤ δ at `far` or beyond, and a leak ≤ `leak`."""

    metric: str
    dim: int
    rows: int
    near: float
    far: float
    epsilon: float
    delta: float
    leak: float
    background: Background = ()
    recipe: Recipe | None = None

    def __post_init__(self) -> None:
        metric = self.named_metric
        if metric.fixed_dim is None:
            require_range("dim", self.dim, 1, MOST_DIMENSIONS)
        elif self.dim != metric.fixed_dim:
            raise InputError(f"{self.metric} fixes its own dimension: leave dim out")
        require_range("rows", self.rows, 1, MOST_ROWS)
        if self.near_gap >= self.far_gap:
            order = "greater" if metric.is_similarity else "less"
            raise InputError(
                f"near is {self.near:g} and far is {self.far:g}, "
                f"but for {self.metric} near must be {order} than far"
            )
        self.require_chances("epsilon", "delta", "leak")
        if self.background:
            self._check_background()

    def require_chances(self, *names: str) -> None:
        for name in names:
            if not SMALLEST_CHANCE <= (chance := getattr(self, name)) < 1:
                raise InputError(
                    f"{name} is {chance:g}, but must be at least {SMALLEST_CHANCE:g} and below 1"
                )

    def _check_background(self) -> None:
        require_range("the number of background bins", len(self.background), 1, MOST_BINS)
        for value, share in self.background:
            if self.named_metric.bound_to_gap("a background bin", value, self.dim) < self.far_gap:
                raise InputError("a background bin is closer than far")
            require_range("a background share", share, 0, 1)
        if abs(sum(share for _, share in self.background) - 1) > 1e-3:
            raise InputError("the background's shares do not add up to 1")

    @property
    def named_metric(self) -> Metric:
        return metric_named(self.metric, self.recipe)

    @property
    def near_gap(self) -> float:
        return self.named_metric.bound_to_gap("near", self.near, self.dim)

    @property
    def far_gap(self) -> float:
        return self.named_metric.bound_to_gap("far", self.far, self.dim)

    @property
    def farthest_gap(self) -> float:
        """Where the far range ends. On an unbounded metric every curve has died away by here."""
        largest = self.named_metric.largest_gap(self.dim)
        return largest if math.isfinite(largest) else 1e4 * self.far_gap

    def near_grid(self, points: int) -> Floats:
        return self._possible(np.linspace(0, self.near_gap, points))

    def far_grid(self, points: int) -> Floats:
        """Densest next to `far`, where the curve is highest. It holds every background bin."""
        ratio = self.farthest_gap / self.far_gap
        grid = np.minimum(self.far_gap * ratio ** np.linspace(0, 1, points) ** 2, self.farthest_gap)
        return self._possible(np.concatenate([grid, self.background_gaps]))

    @property
    def background_gaps(self) -> Floats:
        return self.named_metric.to_gap([value for value, _ in self.background])

    def other_rows(self, gaps: Floats, chances: Floats) -> Floats:
        """A union bound on the rows besides one, from their `chances` along a far grid.

        Each row counts at its worst: anywhere beyond `far`, or beyond its background bin's
        closer end. Further axes of `chances` are kept.
        """
        worst_beyond = np.maximum.accumulate(chances[::-1])[::-1]
        if not self.background:
            return np.asarray((self.rows - 1) * worst_beyond[0])
        shares = np.array([share for _, share in self.background])
        bins = np.searchsorted(gaps, self.background_gaps)
        return np.asarray(self.rows * shares @ worst_beyond[bins])

    def _possible(self, gaps: Floats) -> Floats:
        return np.unique(gaps.round() if self.named_metric.is_discrete else gaps)
