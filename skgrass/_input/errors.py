"""The warnings and errors that any layer may give, wherever it first reads the data."""

import inspect
import math
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_LIBRARIES = ("skgrass.", "sklearn.", "contextlib")
_CGROUP = Path("/sys/fs/cgroup")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points at the user's own line, however deep it arises."""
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


def not_finite(allow_nan: bool) -> ValueError:
    found = "infinity" if allow_nan else "NaN or infinity"
    remedy = (
        "Mark missing values with NaN." if allow_nan else "Impute or drop those values."
    )
    return ValueError(f"Input X contains {found}, or a value too large to square. {remedy}")


def check_size(size: float, name: str = "X") -> None:
    """Refuse values whose squares, or products of squares, float64 cannot hold."""
    if size and not 1e-70 < float(size) < 1e70:
        raise ValueError(
            f"{name} has values of size {size:.0e}. Scale it into 1e-70 to 1e70."
        )


def not_finite_for_pca() -> ValueError:
    pointer = "GrassmannMatrixCompletion finds a subspace from rows with missing values."
    return ValueError(f"{not_finite(allow_nan=False)} {pointer}")


def memory_size() -> float:
    """Return the bytes of memory that this machine, or this container, has."""
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows refuses such arrays itself.
        return math.inf
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # cgroup v2 and v1
        with suppress(OSError, ValueError):
            size = min(size, int((_CGROUP / name).read_text()))
    return size


def check_fits(shape: tuple[int, ...], dtype: Any, what: str, remedy: str) -> None:
    """Refuse an array that cannot fit, before the system has to."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > 2**28 and size > memory_size():
        raise ValueError(
            f"{what} of shape {shape} would take {size / 2**30:,.1f} GiB, more than the "
            f"{memory_size() / 2**30:,.1f} GiB of memory here. {remedy}"
        )
