"""How GrassmannImputer chooses a level when the other columns say little about it."""

import numpy as np
import pandas as pd

from skgrass import GrassmannImputer


def test_evidence_that_chance_explains_is_discounted_in_the_choice_of_a_level():
    """In a short table of unrelated columns, the most frequent level is the best guess."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(500, 15))).add_prefix("x")
    names = ["first", "second", "third", "fourth"]
    for name in names:
        table[name] = rng.choice(["usual", "rare", "rarer"], 500, p=[0.6, 0.25, 0.15])
    imputer = GrassmannImputer(random_state=0).set_output(transform="pandas")
    imputer.fit(table[:100])
    new = table[100:].copy()
    new.loc[:, names] = None
    assert np.mean(imputer.transform(new)[names].to_numpy() == "usual") > 0.93
