"""A shorter fit of GrassmannRecommender, for tests that do not judge its lists."""

from contextlib import contextmanager

import pytest

from skgrass import GrassmannRecommender
from skgrass._recommend.picks import folds


@contextmanager
def brief_recommender():
    """Hold out two folds, and give each model of the ratings one epoch.

    Every stage of the fit still runs. No parameter does this, as `max_iter` does for the
    other estimators.
    """
    new_completion = GrassmannRecommender._new_completion

    def one_epoch(self, rng):
        return new_completion(self, rng).set_params(tol=1e9)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folds, "_MOST_FOLDS", 2)
        patch.setattr(GrassmannRecommender, "_new_completion", one_epoch)
        yield
