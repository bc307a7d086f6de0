import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyfromroots, polyval

from dsh_psi.errors import InputError
from dsh_psi.families import AngularPolynomial, HammingPolynomial, SketchedPolynomial, fit_taylor
from families.sampling import assert_follows, hits, plausible

T = np.linspace(0, 1, 17)


def pair(real, imaginary):
    return [complex(real, imaginary), complex(real, -imaginary)]


def from_roots(roots, size=0.3):
    coefficients = size * polyfromroots(roots).real
    return coefficients * np.sign(polyval(0.37, coefficients))


def assert_builds(roots, count):
    coefficients = from_roots(roots)
    family = HammingPolynomial(8, [*coefficients, 0])
    doublings = sum(z != 0 and z.real <= 0 for z in roots)
    scale = 0.3 * 2**doublings * math.prod(max(1, abs(z)) for z in roots)
    assert family.scale == pytest.approx(scale, rel=1e-6)
    assert family.cpf(T) == pytest.approx(polyval(T, coefficients) / scale, abs=1e-7)
    assert_follows(family, family.cpf, count)


@pytest.mark.parametrize(
    "roots",
    [
        pytest.param([], id="a constant"),
        pytest.param([0, 0], id="roots at zero"),
        pytest.param([-2.5], id="S1"),
        pytest.param([-0.4], id="S2"),
        pytest.param([1.5], id="S3"),
        pytest.param(pair(-2, 1.5), id="S4"),
        pytest.param(pair(1.5, 1), id="S5"),
        pytest.param(pair(-0.8, 1.1), id="S6"),
        pytest.param(pair(-0.5, 0.4), id="S7"),
        pytest.param([-1] * 5, id="between S1 and S2"),
        pytest.param(pair(-1, 1), id="between S4 and S6"),
        pytest.param(pair(-0.6, 0.8), id="between S6 and S7"),
        pytest.param([1] * 12, id="repeated at 1"),
        pytest.param([1.01] * 8, id="repeated just past 1"),
        pytest.param([1] * 5 + [1.5] * 5, id="two repeated roots"),
        pytest.param(pair(0, 1) * 3, id="repeated on the left edge"),
        pytest.param(pair(1, 1) * 3, id="repeated on the right edge"),
        pytest.param((pair(1, 0.25) + pair(1, 0.5) + [1.5]) * 2, id="a crowd on the right edge"),
    ],
)
def test_each_kind_of_root(roots):
    assert_builds(roots, 20_000)


real_parts = st.sampled_from([-1, 0, 1]) | (st.integers(-30, 0) | st.integers(10, 30)).map(
    lambda tenths: tenths / 10
)
factors = real_parts.map(lambda root: [root]) | st.builds(
    pair, real_parts, st.integers(1, 20).map(lambda tenths: tenths / 10)
)


@given(st.lists(st.tuples(factors, st.integers(1, 2)), max_size=3))
def test_any_admissible_hamming_polynomial(repeated):
    assert_builds([z for roots, times in repeated for z in roots * times], 3_000)


@given(st.lists(factors, max_size=2), st.floats(0.02, 0.98), st.sampled_from([0, 0.3, 2]))
def test_a_root_in_the_strip_is_refused(admissible, real, imaginary):
    roots = [z for roots in admissible for z in roots] + pair(real, imaginary)
    with pytest.raises(InputError, match="real part is between 0 and 1"):
        HammingPolynomial(8, from_roots(roots))


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=4).filter(any))
def test_any_angular_polynomial(amounts):
    coefficients = np.array(amounts) / np.abs(amounts).sum()
    family = AngularPolynomial(2, coefficients)
    points = np.linspace(-1, 1, 9)
    cosines = -np.cos(np.pi * family.cpf(points))
    assert cosines == pytest.approx(polyval(points, coefficients), abs=1e-12)
    assert_follows(family, family.cpf, 3_000)


def test_a_sketch_serves_where_the_embedding_is_too_large():
    with pytest.raises(InputError, match="SketchedPolynomial"):
        AngularPolynomial(200, [0, 0, 0, 0, -1])
    family, points = SketchedPolynomial(200, [0, 0, 0, 0, -1]), [-1, 0, 0.9]
    assert plausible(hits(family, points, 1_000), 1_000, [0, 0.5, math.acos(0.9**4) / math.pi])


def test_the_bias_of_a_sketch_falls_as_it_grows():
    def bias(buckets):
        family = SketchedPolynomial(16, [0, -3 / 7, 0, 4 / 7], buckets)
        return abs(hits(family, [1], 10_000)[0] / 10_000 - family.cpf(1))

    assert bias(4) > 0.04
    assert bias(64) < 0.025


@pytest.mark.parametrize(
    ("function", "series"),
    [
        (np.cos, [1, 0, -1 / 2, 0, 1 / 24]),
        (np.log1p, [0, 1, -1 / 2, 1 / 3]),
        (np.exp, [1 / math.factorial(k) for k in range(9)]),
        (lambda t: np.exp(-t), [1, -1, 1 / 2, -1 / 6, 1 / 24]),
        (lambda t: 2, [2, 0, 0]),
    ],
)
def test_taylor_series(function, series):
    fit = fit_taylor(8, function, len(series) - 1)
    assert fit.scale * fit.family.cpf(T) == pytest.approx(polyval(T, series), abs=1e-9)
    assert fit.error == pytest.approx(abs(polyval(1, series) - function(1)), abs=1e-9)
    assert_follows(fit.family, fit.family.cpf, 10_000)
