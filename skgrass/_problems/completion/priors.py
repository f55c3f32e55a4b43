"""A Gaussian prior that is learned from the posteriors of the vectors it covers.

`moment` is the sum of ``E[(v, 1)(v, 1)']`` over those vectors. One made-up vector, of
the given `variance` in each direction, keeps the prior from collapsing on few data.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Prior:
    mean: np.ndarray
    precision: np.ndarray

    @property
    def shift(self) -> np.ndarray:
        return self.precision @ self.mean

    @classmethod
    def fit(cls, moment: np.ndarray, variance: float) -> "Prior":
        """Return the prior of least `divergence`."""
        mean = moment[-1, :-1] / (moment[-1, -1] + 1)
        scatter = _scatter(moment, mean, variance)
        precision = np.linalg.inv(scatter / (moment[-1, -1] + 1))
        return cls(mean, (precision + precision.T) / 2)

    def divergence(self, moment: np.ndarray, log_det: float, variance: float) -> float:
        """Return the sum of the posteriors' Kullback-Leibler divergences from the prior.

        `log_det` is that of their covariances, summed.
        """
        count, order = moment[-1, -1] + 1, len(self.mean)
        misfit = np.vdot(self.precision, _scatter(moment, self.mean, variance))
        volume = count * np.linalg.slogdet(self.precision)[1] + log_det
        return float(misfit - count * order - volume - order * np.log(variance)) / 2


def _scatter(moment: np.ndarray, mean: np.ndarray, variance: float) -> np.ndarray:
    centering = np.column_stack([np.eye(len(mean)), -mean])
    made_up = variance * np.eye(len(mean)) + np.outer(mean, mean)
    return centering @ moment @ centering.T + made_up
