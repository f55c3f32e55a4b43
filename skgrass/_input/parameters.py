"""Checks of the estimators' parameters, with errors that say what would do."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state


class Allowed(NamedTuple):
    """The values that a parameter may take. Combine with ``|``."""

    text: str
    test: Callable[[Any], bool]

    def __or__(self, other: "Allowed") -> "Allowed":
        return Allowed(
            f"{self.text} or {other.text}", lambda x: self.test(x) or other.test(x)
        )


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and math.isfinite(value)  # type: ignore[arg-type]


def one_of(*options: str) -> Allowed:
    return Allowed(
        " or ".join(map(repr, options)), lambda x: isinstance(x, str) and x in options
    )


def key_of(table: Mapping[str, Any]) -> Allowed:
    return Allowed(one_of(*table).text, lambda x: isinstance(x, str) and x in table)


def integer(least: int) -> Allowed:
    return Allowed(
        f"an integer >= {least}", lambda x: _is_number(x, Integral) and x >= least
    )


AUTO = one_of("auto")
NONE = Allowed("None", lambda x: x is None)
BOOLEAN = Allowed("True or False", lambda x: isinstance(x, bool | np.bool_))
POSITIVE = Allowed("a number > 0", lambda x: _is_number(x, Real) and x > 0)
FRACTION = Allowed(
    "a fraction between 0 and 1", lambda x: _is_number(x, Real) and 0 < x < 1
)
NON_NEGATIVE = Allowed("a number >= 0", lambda x: _is_number(x, Real) and x >= 0)
ARRAY = Allowed("an array", lambda x: hasattr(x, "__len__") and not isinstance(x, str))
N_JOBS = NONE | Allowed("a non-zero integer", lambda x: _is_number(x, Integral) and x != 0)
RANDOM_STATE = (
    NONE
    | integer(0)
    | Allowed(
        "a RandomState or Generator",
        lambda x: isinstance(x, np.random.RandomState | np.random.Generator),
    )
)


def check_parameters(estimator: Any, rules: Mapping[str, Allowed]) -> None:
    for name, allowed in rules.items():
        value = getattr(estimator, name)
        if not allowed.test(value):
            raise ValueError(
                f"The {name!r} parameter of {type(estimator).__name__} must be "
                f"{allowed.text}. Got {value!r} instead."
            )


def check_argument(name: str, value: Any, allowed: Allowed) -> None:
    if not allowed.test(value):
        raise ValueError(f"{name} must be {allowed.text}. Got {value!r} instead.")


def generator(random_state: Any) -> np.random.Generator:
    """Return a generator for one fit, seeded in scikit-learn's way."""
    if isinstance(random_state, np.random.Generator | Integral):
        return np.random.default_rng(random_state)  # type: ignore[arg-type]
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))
