"""Steps that bring the attributes of a pickled estimator from one format to the next.

Each takes the estimator's class name and its attributes, and changes those in place. An
estimator that another one holds is migrated by itself, before its holder.
"""

from typing import Any

import numpy as np


def _to_format_2(name: str, attributes: dict[str, Any]) -> None:
    if "_state" in attributes:
        _core_to_format_2(attributes)
    # A subclass has a name of its own, so these two go by their attributes.
    if "alpha" in attributes and "fit_intercept" in attributes:
        per_column = attributes.pop("_noise_per_column", False)
        attributes["noise"] = "column" if per_column else "shared"
    if "add_indicator" in attributes:
        _imputer_to_format_2(attributes)


def _core_to_format_2(attributes: dict[str, Any]) -> None:
    state = attributes["_state"] = dict(attributes["_state"])
    of_the_metric = ("precondition", "space", "secants")
    state["objective"] = {
        key: value
        for key, value in state.pop("problem").items()
        if key not in of_the_metric
    }
    ran = state["rule"].split()[0]
    attributes["solver_"] = attributes["solver"] if ran == "stream" else ran
    unrecorded = np.full(attributes["n_iter_"], np.nan)
    attributes["history_"] = attributes["history_"] | {"inner_steps": unrecorded}


def _imputer_to_format_2(attributes: dict[str, Any]) -> None:
    attributes["missing_values"] = np.nan
    if "completion_" in attributes:  # It took each column for a float, and was low-rank.
        whole = np.zeros(attributes["n_features_in_"], dtype=bool)
        attributes.update(_levels={}, _whole=whole, _gaussian=None, _gaussian_share=0.0)


MIGRATIONS = {1: _to_format_2}  # by the format that each starts from
