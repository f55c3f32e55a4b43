"""Right angles, tiny angles and samples that lack a direction."""

import numpy as np
import pytest
from cases import KARCHER, SOLVERS, TRUTH, angle, assert_sound, bases, unconverged
from covering import pairwise
from numpy.testing import assert_allclose

from skgrass import GrassmannKarcherMean
from skgrass.metrics import (
    geodesic_distance,
    pairwise_geodesic_distances,
    principal_angles,
    projection_kernel,
)

pytestmark = unconverged
FRAME = np.linalg.qr(np.random.default_rng(3).normal(size=(7, 7)))[0]
MIXING = np.array([[2.0, 1.0], [-1.0, 3.0]])


def turned(first, second=0.0):
    """The plane of FRAME's first two columns, turned by these two angles."""
    angles = np.array([first, second])
    return FRAME[:, :2] * np.cos(angles) + FRAME[:, 2:4] * np.sin(angles)


def mean_at(A):
    return GrassmannKarcherMean(random_state=0).fit(A[None])


DISTANCES = {
    "angles": lambda A, B: np.linalg.norm(principal_angles(A, B)),
    "distance": geodesic_distance,
    "pairwise": lambda A, B: pairwise_geodesic_distances([A, B])[0, 1],
    "pairwise-two-sets": lambda A, B: pairwise_geodesic_distances([A], [B])[0, 0],
    "predict": lambda A, B: mean_at(A).predict(B[None])[0],
    "transform": lambda A, B: np.linalg.norm(mean_at(A).transform(B[None])),
}
each_distance = pytest.mark.parametrize("distance", DISTANCES.values(), ids=DISTANCES)


@each_distance
@pytest.mark.parametrize("frame", [np.eye(2), FRAME], ids=["axes", "rotated"])
def test_orthogonal_lines_are_a_right_angle_apart(distance, frame):
    assert distance(frame[:, :1], frame[:, 1:2]) == pytest.approx(np.pi / 2, abs=1e-12)


def test_log_map_at_a_right_angle_leads_back_to_the_line():
    model = mean_at(np.eye(3)[:, :1])
    line = np.eye(3)[1:2]
    assert_allclose(
        np.abs(model.inverse_transform(model.transform(line))), line, atol=1e-12
    )


@pairwise(solver=SOLVERS, init=["auto", "random", "a sample"], d=[2, 5])
def test_mean_of_orthogonal_lines_is_halfway(solver, d, init):
    lines = np.eye(d)[:2]
    init = lines[:1] if init == "a sample" else init
    model = GrassmannKarcherMean(solver=solver, init=init, random_state=0).fit(lines)
    tolerance = 1e-5 if solver in ("rsvrg", "rsd") else 0.05
    assert_allclose(model.predict(lines), np.pi / 4, atol=tolerance)


@each_distance
def test_tiny_angle_keeps_three_digits(distance):
    assert distance(turned(0), turned(1e-10) @ MIXING) == pytest.approx(1e-10, 1e-3, 0)


def test_tiny_angle_beside_a_right_one():
    angles = principal_angles(turned(0), turned(np.pi / 2, 1e-10) @ MIXING)
    assert_allclose(angles, [1e-10, np.pi / 2], rtol=1e-3)


@each_distance
def test_one_subspace_in_two_bases(distance):
    assert distance(turned(0.3), turned(0.3) @ MIXING) < 1e-14


def test_mean_of_subspaces_a_tiny_angle_apart_is_halfway():
    X = np.stack([turned(0), turned(1e-10)])
    assert_allclose(
        GrassmannKarcherMean(random_state=0).fit(X).predict(X), 5e-11, rtol=1e-2
    )


@each_distance
@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e6, 1e200, [1e-6, 1e6]])
def test_distance_ignores_the_length_of_the_columns(distance, scale):
    assert distance(turned(0) * scale, turned(0.3, 0.4) * scale) == pytest.approx(0.5)


def test_projection_kernel_at_right_and_zero_angles():
    X = [turned(0), turned(0) @ MIXING, turned(np.pi / 2), turned(np.pi / 2, np.pi / 2)]
    assert_allclose(projection_kernel(X[:1], X), [[2, 2, 1, 0]], atol=1e-14)


@each_distance
@pytest.mark.parametrize(("value", "name"), [(np.inf, "(?i)inf"), (np.nan, "NaN")])
def test_distance_refuses_what_is_not_finite(distance, value, name):
    B = turned(0.1)
    B[3, 1] = value
    with pytest.raises(ValueError, match=name):
        distance(turned(0), B)


@pytest.mark.parametrize("name", DISTANCES)
def test_a_missing_direction_is_a_right_angle_among_samples_of_one_rank(name):
    # The others take two bases of any ranks, or give a tangent vector.
    missing = np.pi / 2 if name.startswith(("pairwise", "predict")) else 0
    with pytest.warns(UserWarning, match="rank-deficient"):
        found = DISTANCES[name](turned(0), turned(0.3)[:, [0, 0]])
    assert found == pytest.approx(np.hypot(0.3, missing))


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_all_zero_sample_does_not_pull(solver, method):
    X = np.stack([turned(0.2)] * 5 + [np.zeros((7, 2))])
    model = GrassmannKarcherMean(solver=solver, random_state=0)
    with pytest.warns(UserWarning, match="1 of the samples .* rank-deficient"):
        getattr(model, method)(X)
    assert angle(model.mean_, turned(0.2)) < 1e-6


def test_deficient_sample_pulls_only_along_its_span(solver):
    X = np.stack([turned(0, 0.5), turned(0.4)[:, [0, 0]]] * 20)
    with pytest.warns(UserWarning, match="rank-deficient"):
        model = GrassmannKarcherMean(solver=solver, random_state=0).fit(X)
    tolerance = 1e-5 if solver in ("rsvrg", "rsd") else 0.02
    assert angle(model.mean_, turned(0.2, 0.5)) < tolerance


def test_only_zero_samples_give_a_finite_mean(solver):
    with pytest.warns(UserWarning, match="rank-deficient"):
        assert_sound(KARCHER.make(solver=solver).fit(np.zeros((4, 5, 2))))


def test_deficient_samples_are_counted_once_in_a_long_input():
    X = bases(30_000)
    X[[0, -1]] = 0
    with pytest.warns(UserWarning, match="rank-deficient") as caught:
        mean_at(TRUTH).predict(X)
    assert [str(warning.message)[:5] for warning in caught] == ["2 of "]
