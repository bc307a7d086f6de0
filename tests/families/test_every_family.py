"""What every family must do. A new family needs a line in `FAMILIES` and in hashes.json."""

import itertools
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from dsh_psi import families as dsh
from families.sampling import POINTS, SEED, assert_follows, plausible, vectors_at


def case(name, family, count=30_000, bias=0.0):
    return pytest.param(family, count, bias, id=name)


FAMILIES = [
    case("simhash", dsh.SimHash(5)),
    case("cross-polytope", dsh.CrossPolytope(6)),
    case("cross-polytope, 2 dimensions", dsh.CrossPolytope(2)),
    case("cross-polytope, more directions", dsh.CrossPolytope(2, directions=20)),
    case("negated cross-polytope", dsh.Negated(dsh.CrossPolytope(4))),
    case("filter", dsh.Filter(2, 1.5)),
    case("filter that often runs out of caps", dsh.Filter(3, 0.7)),
    case("negated filter", dsh.Negated(dsh.Filter(2, 1))),
    case("annulus", dsh.Annulus(2, 0.2, 1)),
    case("angular polynomial", dsh.AngularPolynomial(3, [0.1, -0.2, 0, 0.7])),
    case("angular, even", dsh.AngularPolynomial(3, [0, 0, -1, 0])),
    case("angular, cross-polytope", dsh.AngularPolynomial(2, [-0.25, 0, 0.75], dsh.CrossPolytope)),
    case("sketched", dsh.SketchedPolynomial(20, [0.1, -0.3, 0.6], 64), 10_000, bias=0.005),
    case("bit sampling", dsh.BitSampling(16)),
    case("scaled bit sampling", dsh.BitSampling(16, 0.4)),
    case("anti bit-sampling", dsh.AntiBitSampling(16)),
    case("biased anti bit-sampling", dsh.AntiBitSampling(16, 0.3, 0.45)),
    case("negated bits", dsh.Negated(dsh.BitSampling(8, 0.7))),
    case("hamming polynomial", dsh.HammingPolynomial(16, [0, 1, 0, -1])),
    case("grid", dsh.ShiftedGrid(3, 1.3, 0)),
    case("shifted grid", dsh.ShiftedGrid(3, 0.5, 2)),
    case("random features", dsh.RandomFeatures(3, dsh.SimHash(64), 1.5, 2), 2_000, bias=0.005),
    case("minhash", dsh.MinHash()),
    case("concat", dsh.Concat([dsh.SimHash(3), dsh.Negated(dsh.SimHash(3))])),
    case("power", dsh.Power(dsh.MinHash(), 3)),
    case("mixture", dsh.Mixture([dsh.ShiftedGrid(2, 1, k) for k in range(3)], [0.2, 0.5, 0.3])),
    case("taylor", dsh.fit_taylor(8, lambda t: np.exp(-t), 4).family),
]
every_family = pytest.mark.parametrize(
    "family", [pytest.param(c.values[0], id=c.id) for c in FAMILIES]
)


@pytest.mark.parametrize(("family", "count", "bias"), FAMILIES)
def test_pairs_collide_as_the_curve_says(family, count, bias):
    assert_follows(family, family.cpf, count, bias)


def test_the_judge_rejects_a_curve_that_is_slightly_wrong():
    family = dsh.SimHash(5)
    with pytest.raises(AssertionError):
        assert_follows(family, lambda alpha: family.cpf(alpha) ** 1.05, 30_000)
    assert not plausible(1, 30_000, 0.0)
    assert not plausible(29_999, 30_000, 1.0)


def test_no_public_family_is_left_out():
    public = [getattr(dsh, name) for name in dsh.__all__]
    classes = {item for item in public if isinstance(item, type) and issubclass(item, dsh.Family)}
    assert classes - {type(c.values[0]) for c in FAMILIES} == {dsh.Family}


@every_family
def test_hashes_depend_on_the_seed_and_the_row_alone(family):
    _, rows = vectors_at(family.space, POINTS[family.space.kind])
    pairs = family.sample(40, SEED)
    copy, other = pickle.loads(pickle.dumps(pairs)), family.sample(40, bytes(32))
    for side in ("h", "g"):
        values = getattr(pairs, side)(rows)
        assert (values.shape, values.dtype) == ((len(rows), 40), np.int64)
        assert np.array_equal(values, [getattr(copy, side)([list(row)])[0] for row in rows])
        assert not np.array_equal(values, getattr(other, side)(rows))
        assert getattr(pairs, side)(rows[:0]).shape == getattr(pairs, side)([]).shape == (0, 40)


def first_hashes(family):
    """h and g of a row that no random generator has a say in."""
    row = [int(place % 3 != 1) for place in range(family.space.dim)] or ["a", "b", 3]
    pairs = family.sample(8, SEED)
    return [pairs.h([row])[0].tolist(), pairs.g([row])[0].tolist()]


@every_family
def test_a_seed_gives_the_same_hashes_in_every_release(family, request):
    frozen = json.loads(Path(__file__).with_name("hashes.json").read_text())
    assert first_hashes(family) == frozen[request.node.callspec.id]


def test_weights_may_be_normalised_in_single_precision():
    weights = np.array([0.25, 0.75], np.float32) + np.finfo(np.float32).eps
    assert dsh.Mixture([dsh.SimHash(2)] * 2, weights).cpf(0) == pytest.approx(0.5)
    assert dsh.AngularPolynomial(2, weights).cpf(1) == 1


@pytest.mark.parametrize("axis", range(3))
def test_a_filter_is_as_true_along_an_axis(axis):
    # One coordinate alone shows a flaw in the normals that a sum of several would blur.
    family = dsh.Filter(3, 2)
    values = family.sample(4_000, SEED).h([np.eye(3)[axis], -np.eye(3)[axis]])
    assert plausible((values < 30).sum(axis=1), 4_000, 1 - ndtr(2) ** 30)


@every_family
def test_cpf_takes_a_number_or_an_array(family):
    assert type(family.cpf(1)) is float
    grid = family.cpf([[0, 0.5], [1, 0.25]])
    assert grid.shape == (2, 2)
    assert grid[0, 1] == pytest.approx(family.cpf(0.5), rel=1e-12)
    assert family.cpf([]).shape == (0,)


@every_family
def test_no_family_beats_the_lower_bound(family):
    points = {
        "sphere": [0.95, 0.8, 0.5, 0.2, 0],
        "hamming": [0.01, 0.1, 0.3, 0.5],
        "normed": [0.1, 0.3, 1, 3],
        "sets": [0.95, 0.7, 0.5, 1 / 3],
    }[family.space.kind]
    for near, far in itertools.combinations(points, 2):
        best = min(dsh.rho_plus(family, near, far), dsh.rho_minus(family, near, far))
        assert best >= dsh.rho_lower_bound(family, near, far)


@pytest.mark.parametrize("family", [dsh.SimHash(2**17), dsh.ShiftedGrid(2**17, 0.01, 1)])
def test_each_block_of_pairs_is_new(family):
    rows = np.random.default_rng(0).standard_normal((24, 2**17))
    assert np.unique(family.sample(12, SEED).h(rows), axis=1).shape == (24, 12)


def test_tall_batches_hash_as_their_rows_do():
    rows = np.random.default_rng(0).standard_normal((400, 3))
    for family in (dsh.Filter(3, 1.2), dsh.SketchedPolynomial(3, [0, 0.5, -0.5], 16)):
        pairs = family.sample(400, SEED)
        assert np.array_equal(pairs.g(rows)[[0, 200, 399]], pairs.g(rows[[0, 200, 399]]))


def test_only_directions_count_on_the_sphere():
    pairs = dsh.Filter(2, 1).sample(200, SEED)
    values = pairs.h([[0.6, 0.8], [3, 4], [3e-200, 4e-200], [3e200, 4e200]])
    assert (values == values[0]).all()


@pytest.mark.parametrize(
    ("family", "point", "chance"),
    [
        (dsh.SimHash(3), -1, 0),
        (dsh.SimHash(3), 1 + 1e-9, 1),
        (dsh.CrossPolytope(8), -1, 0),
        (dsh.CrossPolytope(8), 0, 1 / 16),
        (dsh.CrossPolytope(8), 1, 1),
        (dsh.Filter(3, 2), -1, 0),
        (dsh.Filter(3, 3), 1, 1),
        (dsh.Annulus(3, 0.5, 2), 1, 0),
        (dsh.AngularPolynomial(2, [0.1] * 10), 1, 1),
        (dsh.AngularPolynomial(2, [-0.1, 0.1] * 5), -1, 0),
        (dsh.ShiftedGrid(3, 2, 0), 0, 1),
        (dsh.ShiftedGrid(3, 2, 1), 0, 0),
        (dsh.HammingPolynomial(8, [0.1, -0.3, 0.3, -0.1]), 1, 0),
        (dsh.Mixture([dsh.MinHash()] * 10, [0.1] * 10), 1, 1),
        (dsh.RandomFeatures(2, dsh.SimHash(4)), 1e300, math.acos(0) / math.pi),
    ],
)
def test_curves_are_exact_at_the_ends(family, point, chance):
    assert family.cpf(point) == chance


def test_importing_the_families_loads_nothing_slow():
    script = "import sys; from dsh_psi.families import *; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "dsh_psi.families.fitting" in loaded
    assert not loaded & {"scipy.optimize", "scipy.stats", "scipy.integrate", "matplotlib"}
