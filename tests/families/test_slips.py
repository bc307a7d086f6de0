"""Each place where the code departs from the paper's print, with the evidence."""

import math

import numpy as np
import pytest

from dsh_psi.errors import InputError
from dsh_psi.families import (
    AntiBitSampling,
    Filter,
    HammingPolynomial,
    Mixture,
    Power,
    ShiftedGrid,
)
from dsh_psi.families.gaussian import density
from families.sampling import hits, plausible


def test_the_euclidean_formula_has_a_stray_term():
    family = ShiftedGrid(2, 1, 3)
    assert family.cpf(3) == pytest.approx(0.0807, abs=5e-5)
    assert plausible(hits(family, [3], 400_000), 400_000, 0.0807)
    printed = family.cpf(3) - density(1) / 3
    assert printed < 0


def test_the_filter_bound_lacks_a_half():
    t = 4
    upper = (t + 1) / t**2 * density(t)
    printed = (1 - 2 / t**2) * t / (t + 1) * upper - 2 * math.exp(-(t**3))
    chance = Filter(2, t).cpf(0)
    assert (printed, chance) == pytest.approx((2.9e-5, 1.6e-5), abs=5e-7)
    assert printed / 2 < chance < printed


def test_the_scale_counts_roots_by_modulus_not_by_real_part():
    # The roots are −½ ± 2i. The proof's Δ = 4 would make the chance at t = 0 exceed 1.
    family = HammingPolynomial(8, [4.25, 1, 1])
    assert family.scale == pytest.approx(17)
    assert plausible(hits(family, [0, 1], 50_000), 50_000, [4.25 / 17, 6.25 / 17])


def test_imaginary_roots_double_the_scale_too():
    # The roots are ±i. The theorem's Δ = 1 would make the chance at t = 1 equal 2.
    family = HammingPolynomial(8, [1, 0, 1])
    assert family.scale == pytest.approx(4)
    assert plausible(hits(family, [1], 50_000), 50_000, 0.5)


@pytest.mark.parametrize(
    ("a", "b", "printed", "recipe"),
    [(-0.6, 0.8, 0.8, 0.4625), (-0.5, 0.5, 0.625, 0.3125)],
    ids=["S6", "S7"],
)
def test_two_recipes_miss_their_curves(a, b, printed, recipe):
    def anti(scaling):
        return AntiBitSampling(8, scaling / 2)

    # On the unit circle and inside it, both recipes come to this.
    norm = a**2 + b**2
    parts = [AntiBitSampling(8, 0, norm), anti(-a), Power(anti(1), 2)]
    assert plausible(hits(Mixture(parts, [1 / 4, 1 / 2, 1 / 4]), [1], 50_000), 50_000, recipe)
    assert plausible(hits(HammingPolynomial(8, [norm, -2 * a, 1]), [1], 50_000), 50_000, printed)


def test_a_truncated_series_may_have_a_root_in_the_strip():
    with pytest.raises(InputError, match=r"0\.270556 ± 2\.50478i"):
        HammingPolynomial(8, np.array([24, -24, 12, -4, 1]) / 24)
