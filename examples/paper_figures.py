"""Redraws the four figures of "Distance-Sensitive Hashing": lines from `cpf`, dots from hashing.

python examples/paper_figures.py FOLDER

It needs matplotlib, which comes with the `plot` extra.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsh_psi.families import (
    AngularPolynomial,
    Annulus,
    AntiBitSampling,
    BitSampling,
    Concat,
    Family,
    Mixture,
    ShiftedGrid,
    fit_mixture,
)
from dsh_psi.rows import Floats

SEED = bytes(32)
BLUE, RED, GREEN, GOLD, GREY = "#1f6fb2", "#d1402f", "#2a9470", "#d9930d", "#8a8f98"
STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.xmargin": 0.015,
    "figure.constrained_layout.use": True,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "savefig.dpi": 100,
}
CHANCE = "collision probability"


def sampled(family: Family, points: Floats, count: int) -> Floats:
    """The share of `count` pairs that collide, for two vectors at each of `points`."""
    dim = family.space.dim
    if family.space.kind == "sphere":
        x, queries = np.array([1, 0]), np.column_stack([points, np.sqrt(1 - points**2)])
    elif family.space.kind == "hamming":
        x, queries = np.zeros(dim), np.arange(dim) < (dim * points[:, None]).round()
    else:
        x, queries = np.zeros(2), np.column_stack([points, np.zeros(len(points))])
    pairs = family.sample(count, SEED)
    return np.asarray((pairs.h([x]) == pairs.g(queries)).mean(axis=1))


def draw(axes: Axes, family: Family, dots: Floats, count: int, colour: str, label: str) -> None:
    line = np.linspace(dots[0], dots[-1], 600)
    axes.plot(line, family.cpf(line), color=colour, label=label)
    axes.plot(dots, sampled(family, dots, count), "o", color=colour, mfc="white", markersize=4.5)


def titled(title: str, count: int, width: float = 10) -> Figure:
    figure = Figure(figsize=(width, 4.2))
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    note = f"Lines are computed. Each dot is the share of {count:,} sampled pairs that collide."
    figure.supxlabel(note, x=0.01, ha="left", fontsize=9, color="#555555")
    return figure


def euclidean(count: int = 200_000) -> Figure:
    figure = titled("A shifted grid makes close points collide less", count, width=7)
    axes = figure.subplots()
    draw(
        axes, ShiftedGrid(2, 1, 3), np.linspace(0, 12, 25), count, BLUE, "shift k = 3, width w = 1"
    )
    axes.set(xlabel="Euclidean distance", ylabel=CHANCE)
    axes.legend()
    return figure


def plateau(count: int = 500_000) -> Figure:
    figure = titled("Unimodal curves mix into a step", count)
    left, right = figure.subplots(1, 2)
    same, different = BitSampling(20), AntiBitSampling(20)
    bumps = [Concat([different] * j + [same] * (10 - j)) for j in range(4)]
    near, far = np.linspace(0, 0.15, 31), np.linspace(0.65, 1, 31)
    fit = fit_mixture(bumps, np.append(near, far), np.repeat([1, 0], 31))
    assert isinstance(fit.family, Mixture)

    line = np.linspace(0, 1, 500)
    colours = colormaps["viridis"](np.linspace(0.05, 0.8, len(bumps)))
    for j, (bump, weight) in enumerate(zip(bumps, fit.family.weights, strict=True)):
        curve = bump.cpf(line)
        left.plot(line, curve / curve.max(), color=colours[j], label=f"j = {j}")
        right.plot(line, weight * curve, color=colours[j], linewidth=1)
    left.set(
        title="10 sampled bits: the first j differ, the rest agree", ylabel=f"{CHANCE} / its peak"
    )
    left.legend()

    for span, wish in ((near, "wanted:\nflat"), (far, "wanted:\nzero")):
        right.axvspan(span[0], span[-1], color=GREY, alpha=0.13, linewidth=0)
        right.text(span.mean(), 1.15 / fit.scale, wish, ha="center", va="center", color="#444444")
    draw(right, fit.family, np.linspace(0, 1, 21), count, RED, "the mixture")
    right.set(title="The same curves, weighted and summed", ylabel=CHANCE)
    right.set_ylim(top=1.27 / fit.scale)
    right.legend(loc="center right")
    for axes in (left, right):
        axes.set_xlabel("relative Hamming distance")
    return figure


def annuli(count: int = 200_000) -> Figure:
    figure = titled("Two filters single out an annulus of the sphere", count)
    left, right = figure.subplots(1, 2)
    peaks = np.linspace(-0.999, 0.999, 300)
    for s, shade in ((4, "#d3e4f3"), (3, "#a3c6e6"), (2, "#6ba3d4")):
        # The interval is free of t, so any t that is small enough for every peak will do.
        low, high = np.transpose([Annulus(2, peak, 1e-3).interval(s) for peak in peaks])
        left.fill_between(peaks, low, high, color=shade, linewidth=0, label=f"s = {s}")
    left.plot(peaks, peaks, color="#123f66", linewidth=1)
    left.set(title="The annulus [α₋, α₊]", xlabel=r"$\alpha_{\max}$", ylabel="inner product α")
    left.legend(loc="upper left")

    for peak, t, colour in ((-0.4, 0.6, GREEN), (0, 1.05, GOLD), (0.4, 1.4, RED)):
        family = Annulus(2, peak, t)
        label = rf"$\alpha_{{\max}} = {peak:g},\ t = {t:g}$"
        draw(right, family, np.linspace(-1, 1, 21), count, colour, label)
        left.plot([peak, peak], family.interval(2), color=colour, linewidth=3)
    right.set(
        title="The curves of the three marked annuli", xlabel="inner product α", ylabel=CHANCE
    )
    right.set_ylim(top=right.get_ylim()[1] * 1.35)
    right.legend(loc="upper left")
    return figure


def polynomials(count: int = 100_000) -> Figure:
    figure = titled("Any polynomial P of the inner product, under SimHash", count)
    panels = {
        "Low degrees": {"α²": [0, 0, 1], "−α²": [0, 0, -1], "(−α³ + α² − α)/3": [0, -1, 1, -1]},
        "Chebyshev polynomials": {
            "(2α² − 1)/3": [-1, 0, 2],
            "(4α³ − 3α)/7": [0, -3, 0, 4],
            "(8α⁴ − 8α² + 1)/17": [1, 0, -8, 0, 8],
            "(16α⁵ − 20α³ + 5α)/41": [0, 5, 0, -20, 0, 16],
        },
    }
    for axes, (title, curves) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for (label, terms), colour in zip(curves.items(), (BLUE, RED, GREEN, GOLD), strict=False):
            family = AngularPolynomial(2, np.divide(terms, np.abs(terms).sum()))
            draw(axes, family, np.linspace(-1, 1, 17), count, colour, label)
        axes.set(title=title, xlabel="inner product α")
        axes.legend(loc="upper center", fontsize=9)
    figure.axes[0].set_ylabel(CHANCE)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Redraw the paper's four figures as PNG files.")
    parser.add_argument("folder", type=Path, help="where to write them")
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make {folder}: {error.strerror}")
    with rc_context(STYLE):
        for figure in (euclidean, plateau, annuli, polynomials):
            path = folder / f"{figure.__name__}.png"
            figure().savefig(path, metadata={"Software": None})
            print(path)


if __name__ == "__main__":
    main()
