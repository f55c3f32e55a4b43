"""How good ranked lists are. `skgrass.metrics` documents the public forms.

NDCG is from Järvelin and Kekäläinen (2002).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input import parameters as p
from .._input.frames import column_labels, library_of, read_columns, without_arrow
from .._input.lazy import is_instance
from .ids import is_one_id, kind_of


def hits_of(lists: Any, relevant: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Mark the relevant places of each list, and count the relevant items of its user.

    Users without a relevant item are left out.
    """
    p.check_argument("n", n, p.integer(1))
    lists = _keyed(lists, "lists")
    relevant = _keyed(relevant, "relevant")
    if isinstance(lists, Mapping) != isinstance(relevant, Mapping):
        raise ValueError(
            "lists and relevant must both be sequences, or both be keyed by user, as a "
            "dict, a Series or a frame is. To key the lists, pass dict(zip(users, lists))."
        )
    if isinstance(lists, Mapping):
        if lists and relevant and lists.keys().isdisjoint(relevant):
            raise ValueError(
                f"No user of relevant, such as {next(iter(relevant))!r}, has a list. "
                f"The lists are for users such as {next(iter(lists))!r}."
            )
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
    gains = 1 / np.log2(np.arange(max(hits.shape[1], min(n, counts.max(initial=0)))) + 2)
    return hits @ gains[: hits.shape[1]] / np.cumsum(gains)[np.minimum(counts, n) - 1]


def _keyed(values: Any, name: str) -> Any:
    """Return a Series or a frame as a dict by user, and anything else as it is."""
    if is_instance(values, "pandas", "Series"):
        return dict(values.items())
    return _frame_as_dict(values, name) if library_of(values) else values


def _frame_as_dict(frame: Any, name: str) -> dict[Any, list[Any]]:
    """Read a row for each user and item. A column of ranks, if any, orders them."""
    labels = column_labels(frame)
    is_named = "user" in labels and "item" in labels
    if not is_named and len(labels) != 2:
        raise ValueError(
            f"{name} has the columns {labels}. It needs the columns 'user' and 'item', "
            "or just two columns: the users and then the items."
        )
    columns = dict(zip(labels, read_columns(frame), strict=True))
    users, items = (columns["user"], columns["item"]) if is_named else columns.values()
    order = np.flatnonzero(~items.missing)  # An exploded empty list leaves a missing item.
    if is_named and "rank" in columns:
        order = order[np.argsort(columns["rank"].cells()[order], kind="stable")]
    keyed: dict[Any, list[Any]] = {}
    for user, item in zip(
        users.cells()[order].tolist(), items.cells()[order].tolist(), strict=True
    ):
        keyed.setdefault(user, []).extend(
            item if isinstance(item, list | np.ndarray) else [item]
        )
    # A user who was asked for twice has each row twice.
    return {user: list(dict.fromkeys(own)) for user, own in keyed.items()}


def _check_same_kind(pairs: list[tuple[list[Any], set[Any]]]) -> None:
    listed_kinds = {kind_of([item]) for listed, _ in pairs for item in listed}
    wanted_kinds = {kind_of([item]) for _, wanted in pairs for item in wanted}
    if listed_kinds and listed_kinds.isdisjoint(wanted_kinds):
        raise ValueError(
            f"The listed ids are of type {min(listed_kinds)}, and the relevant ones of "
            f"type {min(wanted_kinds)}. Convert them."
        )
