"""Rows of a Dask DataFrame stay matched with their weights and their results."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA

RNG = np.random.default_rng(0)
ERRORS = RNG.choice([0.03, 3], (240, 6))
X = pd.DataFrame(RNG.normal(size=(240, 1)) * np.arange(1, 7)).add_prefix("c")
X += ERRORS * RNG.normal(size=X.shape)
WEIGHTS = pd.DataFrame(ERRORS**-2, columns=X.columns)


def completion():
    return GrassmannMatrixCompletion(1, random_state=0).set_output(transform="pandas")


def test_weights_that_share_a_shuffle_meet_their_own_rows():
    both = X.join(WEIGHTS.add_prefix("w")).assign(group=np.arange(len(X)) % 7)
    frame = dd.from_pandas(both, npartitions=4).set_index("group")
    weights = frame[["w" + name for name in X]].rename(columns=lambda name: name[1:])
    model = completion().fit(X, cell_weight=WEIGHTS)
    found = model.transform(frame[list(X)], cell_weight=weights)
    expected = model.transform(X, cell_weight=WEIGHTS).set_axis(both["group"])
    assert_allclose(*(own.groupby(level=0).sum() for own in (found, expected)))


@pytest.mark.parametrize("lazy", [False, True])
def test_weights_in_another_order_are_refused(lazy):
    weights = WEIGHTS[::-1]
    weights = dd.from_pandas(weights, npartitions=2, sort=False) if lazy else weights
    with pytest.raises(ValueError, match="other row or column labels"):
        completion().fit(dd.from_pandas(X, npartitions=2), cell_weight=weights)


@pytest.mark.parametrize(
    "kind", [StochasticPCA, GrassmannMatrixCompletion, GrassmannKarcherMean]
)
def test_scores_carry_the_index_of_a_shuffled_frame(kind):
    model = kind(1, random_state=0).set_output(transform="pandas").fit(X)
    frame = dd.from_pandas(X.assign(key=np.arange(len(X))), npartitions=3).shuffle("key")
    scores = model.transform(frame[list(X)])
    pd.testing.assert_frame_equal(
        scores.sort_index(), model.transform(X), check_index_type=False
    )
