"""A small table of ratings with a known truth."""

import numpy as np

NOISE = 0.3
RNG = np.random.default_rng(0)
TRUTH = (
    3
    + 0.5 * RNG.normal(size=40)
    + 0.6 * RNG.normal(size=(150, 2)) @ RNG.normal(size=(2, 40))
)
SEEN = RNG.random(TRUTH.shape) < 0.4
X = np.argwhere(SEEN)
HIDDEN = np.argwhere(~SEEN)
Y = TRUTH[SEEN] + NOISE * RNG.normal(size=len(X))


def named(pairs):
    return np.array([[f"u{user:03}", f"i{item:03}"] for user, item in pairs])
