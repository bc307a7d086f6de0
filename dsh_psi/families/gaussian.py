"""Normal integrals that more than one collision probability needs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, owens_t

from dsh_psi.rows import Floats


def density(z: ArrayLike) -> Floats:
    return np.asarray(np.exp(-np.square(z) / 2) / np.sqrt(2 * np.pi))


def integrated_cdf(z: Floats) -> Floats:
    """∫ Φ from −∞ to z."""
    return np.asarray(z * ndtr(z) + density(z))


def both_exceed(first: Floats, second: Floats, correlation: float) -> Floats:
    """P(X > first, Y > second) for standard normals with |correlation| < 1, by Owen's T.

    Neither bound may be 0. The error is absolute, about 1e-16.
    """
    sine = np.sqrt(1 - correlation**2)
    return np.asarray(
        (ndtr(-first) + ndtr(-second) - (first * second < 0)) / 2
        - owens_t(first, (second - correlation * first) / (first * sine))
        - owens_t(second, (first - correlation * second) / (second * sine))
    )
