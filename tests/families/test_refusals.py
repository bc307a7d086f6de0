import math

import numpy as np
import pytest

from dsh_psi import families as dsh
from dsh_psi.errors import InputError
from families.sampling import SEED

SPHERE, BITS, GRID = dsh.SimHash(2), dsh.BitSampling(2), dsh.ShiftedGrid(2, 1, 1)

REFUSALS = [
    (dsh.SimHash, [0], "dim is 0"),
    (dsh.SimHash, [2.5], "whole number"),
    (dsh.SimHash, ["8"], "found str"),
    (dsh.SimHash, [True], "found bool"),
    (dsh.SimHash, [10**400], "far too large"),
    (dsh.CrossPolytope, [4, 0], "directions is 0"),
    (dsh.Filter, [4, 0], "t is 0"),
    (dsh.Filter, [4, math.nan], "t is nan"),
    (dsh.Annulus, [4, 1, 2], "alpha_max is 1"),
    (dsh.Annulus(4, 0, 1).interval, [1], "s is 1"),
    (dsh.BitSampling, [4, 1.5], "scale is 1.5"),
    (dsh.AntiBitSampling, [4, 0.7, 0.7], "sum to 1.4"),
    (dsh.ShiftedGrid, [4, 0, 1], "width is 0"),
    (dsh.ShiftedGrid, [4, 1, -1], "shift is -1"),
    (dsh.AngularPolynomial, [4, [0.5, -0.75]], "sum to 1.25"),
    (dsh.AngularPolynomial, [4, [0, 1], dsh.BitSampling], "outer must"),
    (dsh.SketchedPolynomial, [4, [0.5]], "sum to 0.5"),
    (dsh.HammingPolynomial, [4, []], "not 0"),
    (dsh.HammingPolynomial, [4, [1, math.inf]], "finite"),
    (dsh.HammingPolynomial, [4, [1, 1j]], "real numbers"),
    (dsh.HammingPolynomial, [4, [-1, 1]], "negative"),
    (dsh.HammingPolynomial, [4, [1, -2]], "root at 0.5,"),
    (dsh.HammingPolynomial, [4, [1e300, 1e-300]], "differ too much"),
    (dsh.HammingPolynomial, [4, [1] * 100], "degree is 99"),
    (dsh.HammingPolynomial, [0, [1]], "dim is 0"),
    (dsh.RandomFeatures, [4, SPHERE, 2.5], "power is 2.5"),
    (dsh.RandomFeatures, [4, SPHERE, 0], "power is 0"),
    (dsh.RandomFeatures, [4, dsh.SimHash(3)], "even dimension"),
    (dsh.Negated, [GRID], "opposites"),
    (dsh.Negated, [dsh.SimHash], "expected a family"),
    (dsh.Concat, [[]], "one or more"),
    (dsh.Concat, [[SPHERE, BITS]], "differ in space"),
    (dsh.Concat, [[SPHERE, dsh.SimHash(3)]], "differ in space"),
    (dsh.Concat, [[GRID, dsh.RandomFeatures(2, SPHERE, 1)]], "differ in space"),
    (dsh.Power, [BITS, 0], "exponent is 0"),
    (dsh.Mixture, [[BITS, GRID], [0.5, 0.5]], "differ in space"),
    (dsh.Mixture, [[BITS, BITS], [1]], "expected 2 weights"),
    (dsh.Mixture, [[BITS, BITS], [1.5, -0.5]], "negative"),
    (dsh.Mixture, [[BITS, BITS], [0.5, 0.4]], "sum to 0.9"),
    (dsh.fit_mixture, [[BITS], [0, 1], [1]], "one wanted value a point"),
    (dsh.fit_mixture, [[BITS], [0, 1], [1, -1]], "not be negative"),
    (dsh.fit_mixture, [[BITS], [1], [1]], "no mixture"),
    (dsh.fit_taylor, [4, math.exp, 3], "complex array"),
    (dsh.fit_taylor, [4, lambda t: 1 / (1 + 2 * t), 3], "converges"),
    (dsh.fit_taylor, [4, lambda t: np.cos(3 * t), 6], "root at 0.52"),
    (dsh.rho_plus, [SPHERE, 0.2, 0.8], "must be closer"),
    (dsh.rho_minus, [BITS, 0, 0.5], "undefined"),
    (dsh.rho_lower_bound, [SPHERE, 0.5, -0.5], "inner product 0 or more"),
    (dsh.cpf_bounds, [0.5, 1], "below 1"),
    (SPHERE.cpf, [[0, 1.1]], "inner product from -1 to 1, found 1.1"),
    (BITS.cpf, [2], "relative Hamming distance"),
    (GRID.cpf, [-1], "a distance of 0 or more, found -1"),
    (GRID.cpf, [math.nan], "finite"),
    (SPHERE.sample, [-1, SEED], "count is -1"),
    (SPHERE.sample, [1, b"short"], "32 bytes"),
    (SPHERE.sample(1, SEED).h, [[1, 2]], r"shape \(n, 2\), found \(2,\): pass one vector as"),
    (SPHERE.sample(1, SEED).h, [[[1, 2], [3]]], "regular array"),
    (SPHERE.sample(1, SEED).g, [[[1, 2], [0, 0]]], "row 1: the zero vector"),
    (BITS.sample(1, SEED).h, [[[0, 1], [1, -1]]], "row 1: a value is neither"),
    (GRID.sample(1, SEED).h, [[[1e200, 0]]], "row 0: a value is too large"),
    (dsh.MinHash().sample(1, SEED).h, [[[]]], "row 0: the set is empty"),
]
TOO_LARGE = [
    (dsh.Filter, [2, 6]),
    (dsh.Filter, [2, 1e50]),
    (dsh.Annulus, [2, -0.9, 2]),
    (dsh.CrossPolytope, [20_000]),
    (dsh.AngularPolynomial, [100, [0, 0, 0, 0, 1]]),
    (dsh.AngularPolynomial, [np.int64(10**6), [0] * 64 + [1]]),
    (dsh.SketchedPolynomial, [2, [0, 1], 10**9]),
    (dsh.RandomFeatures, [10**5, dsh.SimHash(10**5)]),
    (dsh.Power, [SPHERE, 10**9]),
    (SPHERE.sample, [10**12, SEED]),
    (SPHERE.sample(10**6, SEED).h, [np.ones((1000, 2))]),
]


@pytest.mark.parametrize(("call", "arguments", "reason"), REFUSALS)
def test_bad_input_is_refused_with_the_reason(call, arguments, reason):
    with pytest.raises(InputError, match=reason):
        call(*arguments)


@pytest.mark.parametrize(("call", "arguments"), TOO_LARGE)
def test_too_large_is_refused_with_the_limit(call, arguments):
    with pytest.raises(InputError, match="the memory limit is 1 GiB"):
        call(*arguments)


@pytest.mark.parametrize("row", [["31337", "x"], [31337, math.nan], [31337, 0], [31337, {}]])
def test_no_vector_reaches_an_error(row):
    with pytest.raises(InputError) as caught:
        BITS.sample(1, SEED).h([row])
    assert "31337" not in str(caught.value)
    assert caught.value.__cause__ is None
