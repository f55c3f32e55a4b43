"""Warnings that point at the user's own line, however deep they arise."""

import inspect
import warnings

_LIBRARIES = ("skgrass.", "sklearn.", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
