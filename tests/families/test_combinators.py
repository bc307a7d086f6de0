"""Random trees of combinators, against curves that the test works out for itself."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsh_psi.families import (
    AntiBitSampling,
    BitSampling,
    Concat,
    Mixture,
    Negated,
    Power,
    ShiftedGrid,
    SimHash,
    fit_mixture,
)
from families.sampling import assert_follows

# Each strategy draws (family, curve).
shares = st.integers(0, 8).map(lambda eighths: eighths / 8)
bit_leaves = st.one_of(
    shares.map(lambda scale: (BitSampling(8, scale), lambda t: 1 - scale * t)),
    shares.map(lambda s: (AntiBitSampling(8, s, (1 - s) / 2), lambda t: (1 - s) / 2 + s * t)),
)
sphere_leaves = st.just((SimHash(2), lambda alpha: 1 - np.arccos(alpha) / np.pi))


def concat(parts):
    return Concat([f for f, _ in parts]), lambda x: math.prod(curve(x) for _, curve in parts)


def power(part, exponent):
    return Power(part[0], exponent), lambda x: part[1](x) ** exponent


def mixture(weighted):
    parts, amounts = zip(*weighted, strict=True)
    weights = np.array(amounts) / sum(amounts)
    return Mixture([f for f, _ in parts], weights), lambda x: weights @ [c(x) for _, c in parts]


def trees(leaves, opposite):
    def grown(parts):
        weighted = st.lists(st.tuples(parts, st.integers(0, 4)), min_size=1, max_size=3)
        return st.one_of(
            st.lists(parts, min_size=1, max_size=3).map(concat),
            st.builds(power, parts, st.integers(1, 3)),
            weighted.filter(lambda drawn: any(amount for _, amount in drawn)).map(mixture),
            parts.map(lambda part: (Negated(part[0]), lambda x: part[1](opposite(x)))),
        )

    return grown(st.recursive(leaves, grown, max_leaves=3))


@given(trees(bit_leaves, lambda t: 1 - t) | trees(sphere_leaves, lambda alpha: -alpha))
def test_any_tree_of_combinators_follows_its_curve(tree):
    family, curve = tree
    points = np.linspace(0, 1, 9)
    assert family.cpf(points) == pytest.approx(curve(points), abs=1e-12)
    assert_follows(family, family.cpf, 4_000)


def test_nested_products_keep_their_values_apart():
    family = Concat([BitSampling(8), Concat([BitSampling(8)])])
    assert_follows(family, lambda t: (1 - t) ** 2, 2_000)


def test_a_fit_recovers_the_weights_and_the_scale():
    grids = [ShiftedGrid(2, 1, shift) for shift in range(4)]
    points = np.linspace(0, 6, 40)
    fit = fit_mixture(grids, points, 7 * Mixture(grids, [0.1, 0, 0.6, 0.3]).cpf(points))
    assert fit.family.weights == pytest.approx([0.1, 0, 0.6, 0.3], abs=1e-6)
    assert fit.scale == pytest.approx(7)
    assert fit.error < 1e-6


def test_a_fit_has_the_least_worst_error():
    # The closest line to t² that stays non-negative passes through 0, with slope 2√2 − 2.
    points = np.linspace(0, 1, 201)
    fit = fit_mixture([BitSampling(8), AntiBitSampling(8)], points, points**2)
    assert fit.error == pytest.approx(3 - 2 * math.sqrt(2), abs=1e-4)


def test_unimodal_curves_mix_to_a_plateau():
    bumps = [Power(ShiftedGrid(2, width, 1), 4) for width in np.geomspace(0.5, 4, 12)]
    points = np.linspace(1, 3, 50)
    fit = fit_mixture(bumps, points, np.ones(50))
    assert fit.scale * fit.family.cpf(np.linspace(1, 3, 333)) == pytest.approx(1, abs=0.01)
    assert fit.scale * fit.family.cpf(20) < 0.02
