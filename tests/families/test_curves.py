"""Curves against integrals worked out another way, far into tails that sampling cannot reach."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from dsh_psi.families import (
    Annulus,
    AntiBitSampling,
    BitSampling,
    CrossPolytope,
    Filter,
    MinHash,
    Negated,
    RandomFeatures,
    ShiftedGrid,
    SimHash,
    cpf_bounds,
    rho_lower_bound,
    rho_minus,
    rho_plus,
)
from families.sampling import SEED, vectors_at


def phi(z):
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


@pytest.mark.parametrize("t", [0.1, 1, 2.5, 5])
@pytest.mark.parametrize("alpha", [-0.9, -0.5, 0, 0.5, 0.99])
def test_filter(t, alpha):
    sine = math.sqrt(1 - alpha**2)
    both = quad(lambda x: phi(x) * ndtr((alpha * x - t) / sine), t, t + 12, epsabs=0)[0]
    either, caps = 2 * ndtr(-t) - both, math.ceil(2 * t**3 / (phi(t) / (t + 1)))
    expected = (1 - (1 - either) ** caps) * both / either
    assert Filter(2, t).cpf(alpha) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("shift", [0, 1, 3])
@pytest.mark.parametrize("distance", [0.2, 2, 19.9, 20.1, 1e9])
def test_shifted_grid(shift, distance):
    spread = distance / 2

    def tent(z):
        return phi(z / spread) / spread * (1 - abs(z - shift))

    expected = quad(tent, shift - 1, shift + 1, points=[shift], epsabs=0)[0]
    assert ShiftedGrid(2, 2, shift).cpf(distance) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("alpha_max", [-0.3, 0, 0.5])
def test_the_annulus_curve_has_one_peak_near_alpha_max(alpha_max):
    points = np.linspace(-0.9, 0.9, 361)
    chances = Annulus(2, alpha_max, 2.5).cpf(points)
    assert np.count_nonzero(np.diff(np.sign(np.diff(chances)))) == 1
    assert points[chances.argmax()] == pytest.approx(alpha_max, abs=0.06)


def test_the_interval_of_an_annulus():
    assert Annulus(2, 0, 1).interval(3) == pytest.approx((-0.5, 0.5))
    assert Annulus(2, 0.5, 1).interval(2) == pytest.approx((0.2, 5 / 7))


@pytest.mark.parametrize("power", [0.05, 0.5, 1, 1.5, 2])
def test_random_features_keep_to_their_stated_error(power):
    family = RandomFeatures(3, SimHash(40_000), power, width=2)
    distances = np.array([0, 0.5, 2, 5])
    x, ys = vectors_at(family.space, distances)
    products = family.embed(ys, SEED) @ family.embed(x, SEED)[0]
    assert family.error(0.01) == pytest.approx(0.023, abs=1e-4)
    assert products == pytest.approx(np.exp(-((distances / 2) ** power)), abs=family.error(0.01))


def test_heavy_frequencies_do_not_drown_the_coordinate_that_differs():
    family = RandomFeatures(20, SimHash(8_000), power=0.05)
    x, y = family.embed([[0.7] * 20, [0.7] * 19 + [1.7]], SEED)
    assert x @ y == pytest.approx(math.exp(-1), abs=family.error())


def test_rho():
    assert rho_plus(BitSampling(8), 0.1, 0.3) == pytest.approx(math.log(0.9) / math.log(0.7))
    assert rho_minus(AntiBitSampling(8), 0.01, 0.1) == pytest.approx(0.5)
    assert rho_plus(SimHash(8), 0.5, 0) == pytest.approx(math.log2(1.5))


def test_the_lower_bound_in_each_space():
    assert rho_lower_bound(SimHash(8), 0.8, 0.3) == pytest.approx((1 - 0.8) / (1 + 0.8 - 2 * 0.3))
    assert rho_lower_bound(BitSampling(8), 0.1, 0.3) == pytest.approx(1 / 5)
    assert rho_lower_bound(ShiftedGrid(8, 1, 1), 2, 6) == pytest.approx(1 / 17)
    assert rho_lower_bound(RandomFeatures(8, SimHash(8), 1), 2, 6) == pytest.approx(1 / 5)
    assert rho_lower_bound(MinHash(), 0.6, 1 / 3) == pytest.approx(1 / 3)
    assert cpf_bounds(1 / 8, 0.5) == pytest.approx((1 / 512, 1 / 2))


@pytest.mark.parametrize(
    "rising", [CrossPolytope(2), CrossPolytope(64), Filter(2, 1), Filter(2, 5)]
)
@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.8])
def test_monotone_families_stay_between_the_bounds(rising, alpha):
    least, most = cpf_bounds(rising.cpf(0), alpha)
    assert least < Negated(rising).cpf(alpha) < rising.cpf(alpha) < most


def test_filters_close_in_on_the_lower_bound():
    families = [Negated(Filter(2, t)) for t in (1, 2, 3, 5)]
    gaps = [rho_minus(family, 0.5, 0) - rho_lower_bound(family, 0.5, 0) for family in families]
    assert gaps == sorted(gaps, reverse=True)
    assert 0 < gaps[-1] < 0.05


def test_the_shifted_grid_closes_in_on_one_over_c_squared():
    assert rho_minus(ShiftedGrid(2, 0.25, 60), 0.5, 1) == pytest.approx(1 / 4, abs=0.015)
