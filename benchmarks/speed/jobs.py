"""A job is one question put to several libraries: each fits, and is then judged."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Contender(NamedTuple):
    fit: Callable[[], Any]  # timed; its input is already in the form that it likes best
    error: Callable[[Any], float]


class Job(NamedTuple):
    title: str
    measure: str
    contenders: dict[str, Contender]
