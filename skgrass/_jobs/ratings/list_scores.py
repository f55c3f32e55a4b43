"""How good ranked lists are. `skgrass.metrics` documents the public forms.

NDCG is from Järvelin and Kekäläinen (2002).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._input import parameters as p
from ..._input.frames import without_arrow
from ..._input.lazy import is_instance
from .ids import is_one_id, kind_of


def hits_of(lists: Any, relevant: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Mark the relevant places of each list, and count the relevant items of its user.

    Users without a relevant item are left out.
    """
    p.check_argument("n", n, p.integer(1))
    lists = _series_as_dict(lists)
    relevant = _series_as_dict(relevant)
    if isinstance(lists, Mapping) != isinstance(relevant, Mapping):
        raise ValueError(
            "lists and relevant must both be sequences, or both be keyed by user, as a "
            "dict or a Series is. To key the lists, pass dict(zip(users, lists))."
        )
    if isinstance(lists, Mapping):
        lists = [lists.get(user, ()) for user in relevant]
        relevant = list(relevant.values())
    lists = [without_arrow(listed) for listed in without_arrow(lists)]
    relevant = [without_arrow(wanted) for wanted in without_arrow(relevant)]
    if len(lists) != len(relevant):
        raise ValueError(
            f"There are {len(lists)} lists, but relevant items for {len(relevant)} users."
        )
    if any(map(is_one_id, lists + relevant)):
        raise ValueError(
            "Each user needs a collection of items. For one user, pass [items]."
        )
    pairs = [
        (list(listed)[:n], set(wanted))
        for listed, wanted in zip(lists, relevant, strict=True)
        if len(wanted)
    ]
    if not pairs:
        raise ValueError("No user has a relevant item, so the lists cannot be judged.")
    _check_same_kind(pairs[:100])  # A few users are enough to show the types of the ids.
    counts = np.array([len(wanted) for _, wanted in pairs])
    hits = np.zeros((len(pairs), max(len(listed) for listed, _ in pairs)), bool)
    for row, (listed, wanted) in zip(hits, pairs, strict=True):
        for place, item in enumerate(listed):
            row[place] = item in wanted
            wanted.discard(item)  # An item that is listed twice counts once.
    return hits, counts


def ndcg(hits: np.ndarray, counts: np.ndarray, n: int) -> np.ndarray:
    """Return each user's discounted gain, over that of the best list of length `n`."""
    gains = 1 / np.log2(np.arange(max(hits.shape[1], min(n, counts.max()))) + 2)
    return hits @ gains[: hits.shape[1]] / np.cumsum(gains)[np.minimum(counts, n) - 1]


def _series_as_dict(values: Any) -> Any:
    return dict(values.items()) if is_instance(values, "pandas", "Series") else values


def _check_same_kind(pairs: list[tuple[list[Any], set[Any]]]) -> None:
    listed_kinds = {kind_of([item]) for listed, _ in pairs for item in listed}
    wanted_kinds = {kind_of([item]) for _, wanted in pairs for item in wanted}
    if listed_kinds and listed_kinds.isdisjoint(wanted_kinds):
        raise ValueError(
            f"The listed ids are of type {min(listed_kinds)}, and the relevant ones of "
            f"type {min(wanted_kinds)}. Convert them."
        )
