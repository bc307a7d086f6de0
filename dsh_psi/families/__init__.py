"""Distance-sensitive hash families: pairs (h, g) with Pr[h(x) = g(y)] = `cpf`(distance).

    family = Negated(CrossPolytope(64))
    pairs = family.sample(1000, seed)
    (pairs.h([x]) == pairs.g([y])).mean()  # close to family.cpf(x @ y)

docs/using/families.md maps each result of the paper to its name here.
"""

from typing import TYPE_CHECKING

from dsh_psi.lazy import lazy_exports

if TYPE_CHECKING:
    from dsh_psi.families.base import Family, Pairs
    from dsh_psi.families.bounds import cpf_bounds, rho_lower_bound, rho_minus, rho_plus
    from dsh_psi.families.combinators import Concat, Mixture, Negated, Power
    from dsh_psi.families.euclidean import ShiftedGrid
    from dsh_psi.families.filters import Annulus, Filter
    from dsh_psi.families.fitting import Fit, fit_mixture, fit_taylor
    from dsh_psi.families.hamming import AntiBitSampling, BitSampling
    from dsh_psi.families.jaccard import MinHash
    from dsh_psi.families.limits import MEMORY_LIMIT
    from dsh_psi.families.polynomials.angular import AngularPolynomial, SketchedPolynomial
    from dsh_psi.families.polynomials.hamming import HammingPolynomial
    from dsh_psi.families.random_features import RandomFeatures
    from dsh_psi.families.sphere import CrossPolytope, SimHash

__all__ = [
    "MEMORY_LIMIT",
    "AngularPolynomial",
    "Annulus",
    "AntiBitSampling",
    "BitSampling",
    "Concat",
    "CrossPolytope",
    "Family",
    "Filter",
    "Fit",
    "HammingPolynomial",
    "MinHash",
    "Mixture",
    "Negated",
    "Pairs",
    "Power",
    "RandomFeatures",
    "ShiftedGrid",
    "SimHash",
    "SketchedPolynomial",
    "cpf_bounds",
    "fit_mixture",
    "fit_taylor",
    "rho_lower_bound",
    "rho_minus",
    "rho_plus",
]
__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "polynomials.angular": ["AngularPolynomial", "SketchedPolynomial"],
        "base": ["Family", "Pairs"],
        "bounds": ["cpf_bounds", "rho_lower_bound", "rho_minus", "rho_plus"],
        "combinators": ["Concat", "Mixture", "Negated", "Power"],
        "euclidean": ["ShiftedGrid"],
        "filters": ["Annulus", "Filter"],
        "fitting": ["Fit", "fit_mixture", "fit_taylor"],
        "hamming": ["AntiBitSampling", "BitSampling"],
        "polynomials.hamming": ["HammingPolynomial"],
        "jaccard": ["MinHash"],
        "limits": ["MEMORY_LIMIT"],
        "random_features": ["RandomFeatures"],
        "sphere": ["CrossPolytope", "SimHash"],
    },
)
