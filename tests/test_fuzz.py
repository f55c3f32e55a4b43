"""A quick slice of the random fits in `fuzz.py` and `fuzz_ratings.py`."""

import fuzz
import fuzz_ratings
import pytest


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_small_random_fits_are_sound(first):
    for seed in range(first, first + 20):
        fuzz.check(seed)


# In log 48 no candidate has a training pick. The folds of log 228 have unlike numbers of
# proposals. The subspace of log 1543 has full rank, so its scores are rounding errors.
@pytest.mark.parametrize("seed", [*range(20), 48, 228, 1543])
def test_rating_estimators_agree_with_a_dict_of_the_ratings(seed):
    fuzz_ratings.check(seed)
