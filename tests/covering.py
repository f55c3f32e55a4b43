"""A few combinations of a test's parameters, in place of their whole product."""

from itertools import combinations, product

import pytest


def pairwise_rows(sizes):
    """Return rows of indices in which any two columns show every pair of their values."""
    pairs_of = {
        row: set(combinations(enumerate(row), 2)) for row in product(*map(range, sizes))
    }
    missing = set().union(*pairs_of.values())
    rows = []
    while missing:
        rows.append(max(pairs_of, key=lambda row: len(pairs_of[row] & missing)))
        missing -= pairs_of[rows[-1]]
    return sorted(rows)


def _named(values):
    if isinstance(values, dict):
        return list(values.items())
    return [
        (getattr(value, "name", None) or getattr(value, "__name__", str(value)), value)
        for value in values
    ]


def pairwise(**parameters):
    """Parametrize a test so that each value meets each value of every other parameter.

    A parameter's values are a sequence, or a dict whose keys name them.
    """
    columns = [_named(values) for values in parameters.values()]
    params = []
    for row in pairwise_rows(map(len, columns)):
        chosen = [column[index] for column, index in zip(columns, row, strict=True)]
        names, values = zip(*chosen, strict=True)
        params.append(pytest.param(*values, id="-".join(names)))
    return pytest.mark.parametrize(list(parameters), params)
