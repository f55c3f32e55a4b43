"""The estimator's parameters that shape the model."""

from typing import Any, NamedTuple


class Options(NamedTuple):
    n_components: int | str | None
    alpha: float | None  # None stands for 'auto', which is the Bayesian model
    intercept: bool
    noise: str
    robust: bool
    pattern_components: int | None  # None stands for 'auto'
    init: Any
    max_iter: int

    @property
    def selects_rank(self) -> bool:
        return self.n_components == "auto"
