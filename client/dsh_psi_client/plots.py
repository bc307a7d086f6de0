"""Draws a plan's curves beside ordinary LSH. matplotlib is an optional extra."""

from pathlib import Path
from typing import Any

import numpy as np

from dsh_psi.errors import InputError
from dsh_psi.formats.atomic import atomic_write
from dsh_psi.planning.audit import Audit
from dsh_psi.planning.counts import chance_of_yes, hit_for_yes
from dsh_psi.planning.plan import Plan
from dsh_psi.rows import Floats

_KINDS = ("png", "svg", "pdf", "jpg", "jpeg")
_OURS, _THEIRS, _NEAR, _FAR = "#1f5fa8", "#d9822b", "#2e8b57", "#777777"


def require_drawable(path: Path) -> None:
    if path.suffix[1:].lower() not in _KINDS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(_KINDS)}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("--plot needs matplotlib: install dsh-psi with its `plot` extra") from None


def ordinary_lsh(plan: Plan, gaps: Floats) -> tuple[int, Floats]:
    """Tables and hit chances of the same tables with g = h, as many as the same miss rate needs."""
    request = plan.request
    hits = plan.ranked_hash.law(np.append(gaps, request.near_gap))[:, 0] ** plan.hashes
    options = np.unique(np.geomspace(plan.threshold, 1e9, 4000).round())
    enough = hit_for_yes(options, plan.threshold, 1 - request.epsilon) <= hits[-1]
    return int(options[enough][0] if enough.any() else options[-1]), hits[:-1]


def draw_plan(plan: Plan, path: Path, audit: Audit | None = None) -> None:
    from matplotlib.figure import Figure

    request, space = plan.request, plan.request.space
    gaps = np.linspace(0, min(1.2 * request.far_gap, request.farthest_gap), 600)
    values = space.from_gap(gaps)
    figure = Figure(figsize=(10, 3.9), dpi=110, layout="constrained")
    yes_axes, count_axes = figure.subplots(1, 2, sharex=True)
    lsh_tables, lsh_hits = ordinary_lsh(plan, gaps)
    for tables, hits, label, style in (
        (lsh_tables, lsh_hits, "ordinary LSH", {"color": _THEIRS, "linestyle": "--"}),
        (plan.tables, plan.hit_chance(gaps), "this plan", {"color": _OURS, "linewidth": 2.2}),
    ):
        yes_axes.plot(values, chance_of_yes(tables, plan.threshold, hits), **style)
        count_axes.plot(values, tables * hits, label=f"{label}, {tables:,} tables", **style)
    if audit:
        shown = [point for point in audit.points if space.to_gap(point.value) <= gaps[-1]]
        places, dots = [point.value for point in shown], {"color": "black", "s": 16, "zorder": 3}
        yes_axes.scatter(places, [point.yes.value for point in shown], **dots)
        count_axes.scatter(places, [point.mean_count for point in shown], label="sampled", **dots)

    hidden = f", hidden by a mask of {plan.mask:,}" if plan.mask else ", which the client sees"
    for axes, title in (yes_axes, 'Chance of "yes"'), (count_axes, f"Mean count{hidden}"):
        axes.set(title=title, xlabel=space.unit, xlim=(values[0], values[-1]))
        _mark(axes, "near", values[0], request.near, _NEAR)
        _mark(axes, "far", values[-1], request.far, _FAR)
        axes.spines[["top", "right"]].set_visible(False)
    yes_axes.set_ylim(-0.03, 1.13)
    count_axes.set_ylim(top=1.12 * count_axes.get_ylim()[1])
    count_axes.legend(frameon=False, loc="center right")
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def _mark(axes: Any, name: str, end: float, bound: float, colour: str) -> None:
    axes.axvspan(end, bound, color=colour, alpha=0.12, linewidth=0)
    axes.axvline(bound, color=colour, linewidth=0.8)
    place = axes.get_xaxis_transform()
    axes.text(bound, 0.98, f" {name} {bound:g}", color=colour, transform=place, va="top")
