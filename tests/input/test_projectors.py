"""Projectors are refused with a remedy, and bases that resemble them are not."""

import re

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgrass import GrassmannKarcherMean, GrassmannKMeans, GrassmannNearestCentroid, metrics
from skgrass.datasets import make_subspaces

BASES = make_subspaces(20, 5, rank=2, spread=0.3, random_state=0)
PROJECTORS = BASES @ BASES.swapaxes(1, 2)
LABELS = np.arange(20) % 2
FORMS = {
    "stack": PROJECTORS,
    "list": list(PROJECTORS),
    "float32": PROJECTORS.astype(np.float32),
    "rounded": PROJECTORS.round(3),
    "flattened": PROJECTORS.reshape(20, 25),
}


@pytest.mark.parametrize("X", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("rank", [None, 2, 5])
@pytest.mark.parametrize(
    "kind", [GrassmannKarcherMean, GrassmannKMeans, GrassmannNearestCentroid]
)
def test_estimators_refuse_projectors(kind, rank, X):
    with pytest.raises(ValueError, match=r"5 x 5 projectors.*eigh"):
        kind(n_components=rank).fit(X, LABELS)
    if rank == 2:
        with pytest.raises(ValueError, match="projector"):
            kind(n_components=rank).fit(BASES, LABELS).predict(X)


@pytest.mark.parametrize("form", ["stack", "flattened"])
def test_projectors_in_a_dask_array_are_refused(form):
    with pytest.raises(ValueError, match="projector"):
        GrassmannKarcherMean().fit(da.from_array(FORMS[form]).rechunk({0: 7}))


@pytest.mark.parametrize("X", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize(
    "metric", [metrics.pairwise_geodesic_distances, metrics.projection_kernel]
)
def test_pairwise_metrics_refuse_projectors(metric, X):
    for pair in [(X, None), (X, BASES), (BASES, X), (BASES.reshape(20, 10), X)]:
        with pytest.raises(ValueError, match="projector"):
            metric(*pair)


@pytest.mark.parametrize("metric", [metrics.principal_angles, metrics.geodesic_distance])
def test_one_projector_is_refused_by_name(metric):
    with pytest.raises(ValueError, match=r"^B .*projector"):
        metric(BASES[0], PROJECTORS[1])


@pytest.mark.parametrize("form", ["stack", "flattened"])
def test_the_remedy_works(form):
    with pytest.raises(ValueError, match="projector") as error:
        GrassmannKarcherMean().fit(FORMS[form])
    remedy = re.search(r"pass (.*)\.$", str(error.value))[1]
    bases = eval(remedy, {"np": np, "X": FORMS[form]})
    assert_allclose(np.diag(metrics.projection_kernel(bases, BASES)), 2)


@pytest.mark.parametrize(
    "X",
    [
        np.eye(3)[None],
        PROJECTORS + np.eye(5),
        1e-6 * (PROJECTORS + np.eye(5)),
        PROJECTORS[0],  # Its rows are five lines.
        [[1, 0, 0, 0], [0, 0, 0, 1]],
        [[0.5, 0.5, 0.5, 0.5], [0.5, -0.5, -0.5, 0.5]],
        PROJECTORS.reshape(20, 25, 1),
    ],
)
def test_bases_that_resemble_projectors_are_taken(X):
    assert_allclose(np.diag(metrics.pairwise_geodesic_distances(X, X)), 0, atol=1e-7)
    assert len(GrassmannKMeans(1, random_state=0).fit(X).labels_) == len(X)


def test_deficient_square_bases_are_not_taken_for_projectors():
    X = np.array([np.diag([2.0, 3, 0]), np.diag([4.0, 0, 5])])
    with pytest.warns(UserWarning, match="rank-deficient"):
        assert GrassmannNearestCentroid().fit(X, [0, 1]).predict(X).shape == (2,)
