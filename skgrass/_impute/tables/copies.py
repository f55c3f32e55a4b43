"""Rows that are copies of each other, as after a join. They are one piece of evidence."""

from dataclasses import replace

import numpy as np

from .table import Table

_CHANCE = 0.01  # the expected number of rows like a distinctive one
_LEAST_REPEATED = 0.25  # of the distinctive rows, before repeats count as copies


def without_copies(table: Table) -> Table:
    """Keep each distinctive row once, if many of those repeat. Others repeat by chance."""
    n_rows = len(table.numbers)
    keys = np.zeros(n_rows, np.uint64)
    columns = [
        table.factors[j].index.astype(float) if j in table.factors else column
        for j, column in enumerate(table.numbers.T)
    ]
    for column in columns:
        bits = np.where(np.isnan(column), np.inf, column).astype(float).view(np.uint64)
        keys = (keys ^ (keys >> np.uint64(29)) ^ bits) * np.uint64(0x9E3779B97F4A7C15)
    _, first, rows, counts = np.unique(keys, True, True, True)
    if np.mean(counts > 1) < _LEAST_REPEATED:
        return table

    log_expected = np.full(len(first), np.log(len(first)))
    for column in columns:
        _, values, sizes = np.unique(column[first], return_inverse=True, return_counts=True)
        log_expected += np.log(sizes[values] / len(first)) * ~np.isnan(column[first])
    is_distinctive = log_expected < np.log(_CHANCE)
    if not is_distinctive.any() or np.mean(counts[is_distinctive] > 1) < _LEAST_REPEATED:
        return table
    kept = np.union1d(first, np.flatnonzero(~is_distinctive[rows]))
    factors = {j: replace(own, index=own.index[kept]) for j, own in table.factors.items()}
    return replace(
        table, numbers=table.numbers[kept], missing=table.missing[kept], factors=factors
    )
