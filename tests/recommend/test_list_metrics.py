"""Precision, recall and NDCG of ranked lists."""

import numpy as np
import pandas as pd
import pytest

from skgrass.metrics import ndcg_at_n, precision_at_n, recall_at_n


def test_the_metrics_by_hand():
    lists = [[1, 2, 3], [4, 4], [5], []]
    relevant = [{2, 9}, [4], [], {7}]
    assert precision_at_n(lists, relevant, 3) == pytest.approx(2 / 9)
    assert recall_at_n(lists, relevant, 3) == pytest.approx(1 / 2)
    gain = 1 / np.log2(3)
    assert ndcg_at_n(lists, relevant, 3) == pytest.approx((gain / (1 + gain) + 1) / 3)
    assert recall_at_n({"b": [1], "a": [2]}, pd.Series({"a": {2}, "c": {1}})) == 1 / 2


@pytest.mark.parametrize(
    ("lists", "relevant", "message"),
    [
        ([[1]], [[1], [2]], "1 lists"),
        ([1, 2], [1, 2], r"pass \[items\]"),
        ([[1]], [[]], "No user"),
        ([[1]], [["1"]], "type int.* type str"),
        ([[1]], {0: [1]}, "keyed by user"),
    ],
)
def test_bad_lists_are_named(lists, relevant, message):
    with pytest.raises(ValueError, match=message):
        ndcg_at_n(lists, relevant)
