"""How far GrassmannRecommender searches for its rank."""

import numpy as np

from skgrass import GrassmannRecommender


def test_the_search_goes_past_rank_256_while_the_lists_still_improve():
    """The items are picked in 512 unrelated pairs, and each pair needs a direction."""
    pairs = np.random.default_rng(0).random((1030, 512)) < 0.02
    clicks = np.argwhere(np.repeat(pairs, 2, axis=1))
    assert GrassmannRecommender(random_state=0).fit(clicks).n_components_ > 256
