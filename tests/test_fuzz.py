"""A quick slice of the random fits in `fuzz.py`."""

import fuzz
import pytest


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_small_random_fits_are_sound(first):
    for seed in range(first, first + 20):
        fuzz.check(seed)
