"""Refusing a result that cannot fit, before the system has to."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np


def memory_size() -> float:
    """Return the bytes of memory that this machine, or this container, has."""
    try:
        size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows refuses such arrays itself.
        return math.inf
    try:
        return min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return size


def check_fits(shape: tuple[int, ...], dtype: Any, what: str, remedy: str) -> None:
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > 2**28 and size > memory_size():
        raise ValueError(
            f"{what} of shape {shape} would take {size / 2**30:,.1f} GiB, more than the "
            f"{memory_size() / 2**30:,.1f} GiB of memory here. {remedy}"
        )
