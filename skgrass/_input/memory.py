"""Refusing a result that cannot fit, before the system has to."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_CGROUP = Path("/sys/fs/cgroup")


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
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size > 2**28 and size > memory_size():
        raise ValueError(
            f"{what} of shape {shape} would take {size / 2**30:,.1f} GiB, more than the "
            f"{memory_size() / 2**30:,.1f} GiB of memory here. {remedy}"
        )
