"""The geometry against the paper's closed forms, pymanopt, and its own invariances."""

import numba
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymanopt.manifolds import Grassmann
from scipy.linalg import subspace_angles

from skgrass._grassmann import geometry
from skgrass._grassmann.point import EMPTY, Point, Tangent
from skgrass._grassmann.rotations import TurningBasis, rotate

seeded = settings(max_examples=60, derandomize=True, database=None, deadline=None)


@st.composite
def scenes(draw):
    """A basis, a step short of the cut locus, two more tangents and a rotation."""
    rank = draw(st.integers(1, 6))
    d = rank + draw(st.integers(1, 12))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    U = np.linalg.qr(rng.normal(size=(d, rank)))[0]
    xi, a, b = (G - U @ (U.T @ G) for G in rng.normal(size=(3, d, rank)))
    xi *= draw(st.floats(1e-6, 1.5)) / np.linalg.norm(xi, 2)
    return U, xi, a, b, np.linalg.qr(rng.normal(size=(rank, rank)))[0]


@seeded
@given(scenes())
def test_formulas_equal_the_papers(scene):
    U, xi, a, _, rotation = scene
    Y = reference.exp(U, xi)
    assert_allclose(geometry.exp(U, xi), Y, atol=1e-13)
    assert_allclose(
        geometry.log(U, Y @ rotation), reference.log(U, Y @ rotation), atol=1e-12
    )
    assert_allclose(geometry.translate(U, Y, a), reference.translate(U, xi, a), atol=1e-12)


@seeded
@given(scenes())
def test_log_inverts_exp_in_any_basis(scene):
    U, xi, _, _, rotation = scene
    Y = geometry.exp(U, xi)
    assert_allclose(geometry.log(U, Y @ rotation), xi, atol=1e-12)
    assert_allclose(geometry.log(U @ rotation, Y), xi @ rotation, atol=1e-12)
    assert_allclose(geometry.exp(U @ rotation, xi @ rotation), Y @ rotation, atol=1e-12)
    assert geometry.distance(Y @ rotation, U) == pytest.approx(np.linalg.norm(xi), rel=1e-8)


@seeded
@given(scenes())
def test_translation_is_an_isometry_between_tangent_spaces(scene):
    U, xi, a, b, rotation = scene
    Y = geometry.exp(U, xi) @ rotation
    moved_a = geometry.translate(U, Y, a)
    moved_b = geometry.translate(U, Y, b)
    assert_allclose(Y.T @ moved_a, 0, atol=1e-12)
    assert np.vdot(moved_a, moved_b) == pytest.approx(np.vdot(a, b), abs=1e-11)
    assert_allclose(geometry.translate(Y, U, moved_a), a, atol=1e-12)
    assert_allclose(geometry.translate(U, Y, xi), -geometry.log(Y, U), atol=1e-11)


@seeded
@given(scenes())
def test_angles_and_log_agree_with_scipy_and_pymanopt(scene):
    U, xi, _, _, rotation = scene
    Y = geometry.exp(U, xi) @ rotation
    assert_allclose(geometry.principal_angles(U, Y), subspace_angles(U, Y)[::-1], atol=1e-7)
    assert_allclose(geometry.log(U, Y), Grassmann(*U.shape).log(U, Y), atol=1e-11)


@seeded
@given(scenes())
def test_retraction_cuts_each_angle_to_its_arctangent(scene):
    U, xi, *_ = scene
    W, s, Vt = np.linalg.svd(50 * xi, full_matrices=False)
    assert_allclose(
        geometry.retract(U, 50 * xi), reference.exp(U, (W * np.arctan(s)) @ Vt), atol=1e-11
    )


@seeded
@given(scenes())
def test_compiled_steps_equal_the_plain_ones(scene):
    U, xi, a, *_ = scene
    point = Point(U, EMPTY)
    end = point.exp(Tangent(xi, EMPTY), compiled=True)
    assert_allclose(end.basis, geometry.exp(U, xi), atol=1e-13)
    moved = point.translate(Tangent(a, EMPTY), end, compiled=True)
    assert_allclose(moved.horizontal, geometry.translate(U, end.basis, a), atol=1e-12)


@numba.njit
def turn(basis, indices, values, inside, weights, greedy):
    rotate(basis, indices, values, (values**2).sum(), inside, weights, greedy)


@seeded
@given(scenes(), st.booleans())
def test_rank_one_turns_are_geodesic_steps(scene, greedy):
    U = scene[0]
    rng = np.random.default_rng(0)
    basis = TurningBasis.of(U)
    move = geometry.retract if greedy else reference.exp
    for _ in range(30):  # These are so long that the small factor is multiplied out.
        pull = rng.normal(size=len(U)) * (rng.random(len(U)) < 0.6)
        weights = rng.normal(size=U.shape[1])
        indices = np.flatnonzero(pull)
        turn(basis, indices, pull[indices], U.T @ pull, weights, greedy)
        expected = move(U, np.outer(geometry.project(U, pull), weights))
        assert_allclose(basis.product(), expected, atol=1e-10)
        basis.tall[:] = expected @ basis.inverse
        U = geometry.orthonormalize(expected)


@pytest.mark.parametrize("condition", [1, 1e3, 1e7, 1e14])
def test_orthonormalize_gives_the_polar_factor(condition):
    rng = np.random.default_rng(0)
    U = np.linalg.qr(rng.normal(size=(30, 4)))[0]
    V = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    Q = geometry.orthonormalize((U * np.geomspace(1, condition, 4)) @ V)
    assert_allclose(Q.T @ Q, np.eye(4), atol=1e-14)
    assert_allclose(Q, U @ V, atol=1e-13 * condition)
