"""Warnings that point at the user's own line, however deep they arise."""

import inspect
import warnings
from typing import Any

_LIBRARIES = ("skgrass.", "sklearn.", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def column_label(estimator: Any, column: Any) -> str:
    """Return the name of a column of the estimator's `X`, or else its number."""
    names = getattr(estimator, "feature_names_in_", None)
    return str(column) if names is None else repr(names[column])
