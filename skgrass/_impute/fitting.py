"""Fitting the ensemble: a blend of members for guesses, or one member for draws."""

from collections.abc import Callable

import numpy as np

from .._completion import GrassmannMatrixCompletion
from .._rows.threads import Threads
from .candidates import (
    PLAIN_GAUSSIAN,
    Candidate,
    Fitter,
    list_candidates,
    sample_rows,
    sample_size,
)
from .collinear import has_collinearity
from .members import Member
from .mixture.model import Mixture
from .model import Ensemble
from .validation import TrainingTable, best_for_draws, held_out_cells, stacking_weights
from .warps import Warps


def fit_ensemble(
    training: TrainingTable,
    completion: GrassmannMatrixCompletion,
    for_draws: bool,
    rng: np.random.Generator,
    threads: Threads,
    report: Callable[[], object],
) -> Ensemble:
    """`completion` is fitted already. `report` is called after each further model."""
    Z = training.Z
    encoding = training.encoding
    quantities = encoding.quantities
    encoded = encoding.starts[quantities]
    warps = Warps.learn(Z, encoded, -encoding.mean[quantities] / encoding.scale[quantities])
    fitter = Fitter(completion, warps, encoding.jitter(), rng, threads, report)
    candidates = list_candidates(Z, encoding, warps)

    choose = _drawn_members if for_draws else _stacked_members
    members, weights = choose(training, candidates, fitter)

    collinear = None
    if PLAIN_GAUSSIAN in members:
        gaussian = members[PLAIN_GAUSSIAN].density
        assert isinstance(gaussian, Mixture)
        collinear = gaussian if has_collinearity(gaussian, encoded) else None
    used = np.flatnonzero(weights.any(axis=0))
    return Ensemble(
        tuple(members[candidates[k]] for k in used), weights[:, used], collinear
    )


def _stacked_members(
    training: TrainingTable, candidates: list[Candidate], fitter: Fitter
) -> tuple[dict[Candidate, Member], np.ndarray]:
    """Weigh the candidates on held-out cells of a sample, and refit the useful ones."""
    weights = np.ones((2, 1))
    trials = {}
    if len(candidates) > 1:
        sample = training.take(
            sample_rows(len(training.Z), sample_size(training.Z), fitter.rng)
        )
        held = held_out_cells(sample, fitter.rng)
        trials = fitter.fit(sample.without(held), candidates)
        weights = stacking_weights(list(trials.values()), sample, held, fitter.threads)
    # The plain Gaussian is needed also without a weight, for the collinearities.
    useful = [
        candidate
        for candidate, own in zip(candidates, weights.T, strict=True)
        if own.any() or candidate == PLAIN_GAUSSIAN
    ]
    return fitter.fit(training.Z, useful, trials=trials), weights


def _drawn_members(
    training: TrainingTable, candidates: list[Candidate], fitter: Fitter
) -> tuple[dict[Candidate, Member], np.ndarray]:
    """Fit the candidates to a bootstrap sample, and choose one on the rows that it lacks.

    Such a fit stands for a draw from the posterior of the parameters, as in Amelia (Honaker
    and King, 2010). Here the form of the model varies with the sample too.
    """
    n_rows = len(training.Z)
    bootstrap = fitter.rng.integers(n_rows, size=n_rows)
    members = fitter.fit(training.Z, candidates, bootstrap=bootstrap)
    left_out = fitter.rng.permutation(np.setdiff1d(np.arange(n_rows), bootstrap))
    sample = training.take(left_out[: sample_size(training.Z) // 3])

    # What matters is how well the columns with holes are predicted.
    counts = training.observed().sum(axis=0)
    has_holes = (counts > 0) & (counts < n_rows)
    columns = np.flatnonzero(has_holes if has_holes.any() else counts)
    best = best_for_draws(list(members.values()), sample, columns, fitter.threads)
    weights = np.zeros((2, len(candidates)))
    weights[:, best] = 1
    return members, weights
