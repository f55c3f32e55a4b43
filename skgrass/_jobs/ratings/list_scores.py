"""How good ranked lists are. `skgrass.metrics` documents the public forms."""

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
    lists, relevant = (
        dict(x.items()) if is_instance(x, "pandas", "Series") else x
        for x in (lists, relevant)
    )
    if isinstance(lists, Mapping) != isinstance(relevant, Mapping):
        raise ValueError(
            "lists and relevant must both be sequences, or both be keyed by user, as a "
            "dict or a Series is. To key the lists, pass dict(zip(users, lists))."
        )
    if isinstance(lists, Mapping):
        lists = [lists.get(user, ()) for user in relevant]
        relevant = list(relevant.values())
    lists = [without_arrow(own) for own in without_arrow(lists)]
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
        (list(own)[:n], set(wanted))
        for own, wanted in zip(lists, relevant, strict=True)
        if len(wanted)
    ]
    if not pairs:
        raise ValueError("No user has a relevant item, so the lists cannot be judged.")
    kinds = [
        {kind_of([item]) for pair in pairs[:100] for item in pair[side]} for side in (0, 1)
    ]
    if kinds[0] and kinds[0].isdisjoint(kinds[1]):
        raise ValueError(
            f"The listed ids are of type {min(kinds[0])}, and the relevant ones of type "
            f"{min(kinds[1])}. Convert them."
        )
    counts = np.array([len(wanted) for _, wanted in pairs])
    hits = np.zeros((len(pairs), max(len(own) for own, _ in pairs)), bool)
    for row, (own, wanted) in zip(hits, pairs, strict=True):
        for place, item in enumerate(own):
            row[place] = item in wanted
            wanted.discard(item)  # An item that is listed twice counts once.
    return hits, counts


def ndcg(hits: np.ndarray, counts: np.ndarray, n: int) -> np.ndarray:
    """Return each user's discounted gain, over that of the best list of length `n`."""
    gains = 1 / np.log2(np.arange(max(hits.shape[1], min(n, counts.max()))) + 2)
    return hits @ gains[: hits.shape[1]] / np.cumsum(gains)[np.minimum(counts, n) - 1]
