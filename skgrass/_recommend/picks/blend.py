"""The score of held-out candidates, as a function of the parameters that are learned."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from .score import N_SIGNALS, SUBSPACE, WHOLE, ScoreWeights, evidence, stretched

# This quantile of the histories' lengths is the shortest that the weights are trusted for.
_SHORT_SHARE = 0.05
_ROUNDING = 1e-6  # A subspace of full rank gives new items such scores, in float32.
_RANGES = {  # of the `Parameters`
    "exponent": (0.5, 10),
    "boost_powers": (-4, 4),
    "liking_power": (0, 6),
    "log_floor": (-12, 6),
    "log_weights": (-12, 6),
    "length_powers": (-3, 2),
}

Bounds = list[tuple[float | None, float | None]]
# This takes the gradient for the logits to that for the parameters.
ChainRule = Callable[[np.ndarray], np.ndarray]
# This gives the logits of some users' candidates, at fixed parameters.
LogitsOfUsers = Callable[[slice], tuple[np.ndarray, ChainRule]]


class Scored(NamedTuple):
    """The scores of candidates, and the steps towards them that the gradient needs."""

    log_scores: np.ndarray  # without the scale of the boost
    weights: np.ndarray  # (n, 7 or 2) of each user's signals
    is_subspace_positive: np.ndarray
    evidence: np.ndarray
    log_evidence: np.ndarray


class Candidates(NamedTuple):
    """What the score needs of some users' candidates, which are along the last axis."""

    lengths: np.ndarray  # (n,) of the histories
    signals: np.ndarray  # (n, 7 or 2, candidates)
    popularity: np.ndarray  # (n, candidates)
    logs: np.ndarray  # (n, 4, candidates) of the popularity, the two trends and the liking

    @property
    def has_times(self) -> bool:
        return self.signals.shape[1] == N_SIGNALS

    @property
    def places(self) -> np.ndarray:
        """Which of the seven signals these are. Without times, only whole histories are."""
        return np.arange(N_SIGNALS) if self.has_times else np.array(WHOLE)

    def by_kind(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split (n, signals, ...) values into those of the subspace and of the graphs."""
        n_subspace = SUBSPACE.stop if self.has_times else 1
        return values[:, :n_subspace], values[:, n_subspace:]

    def scored(self, weights: ScoreWeights) -> Scored:
        of_users = weights.of_signals(self.lengths)[:, self.places]
        subspace, graphs = map(mix, self.by_kind(of_users), self.by_kind(self.signals))
        is_positive = subspace > 0
        floors = weights.floors(self.popularity)
        total = evidence(subspace, lambda out: np.add(out, graphs, out=out), floors)
        log_total = np.log(total)
        powers = np.append(weights.boost_powers, weights.liking_power)
        return Scored(
            log_total + powers @ self.logs, of_users, is_positive, total, log_total
        )


class Parameters(NamedTuple):
    """The weights of the score, in a form in which each is of about unit size."""

    exponent: float  # The chance of a pick goes with this power of the score.
    boost_powers: np.ndarray  # (3,) times the exponent
    liking_power: float  # times the exponent
    log_floor: np.ndarray  # (2,) the constant, and the part of the most popular candidate
    log_weights: np.ndarray  # of each signal, at a usual length of history
    length_powers: np.ndarray  # of each signal

    @classmethod
    def split(cls, vector: np.ndarray) -> Self:
        (exponent,), boost, (liking,), floor, rest = np.split(
            vector, np.cumsum([1, 3, 1, 2])
        )
        return cls(exponent, boost, liking, floor, *np.split(rest, 2))

    def join(self) -> np.ndarray:
        return np.hstack(self)


class Blend:
    """The logits of new items: the logarithms of their scores, times the exponent."""

    def __init__(
        self, candidates: Candidates, is_new: np.ndarray, cold: np.ndarray
    ) -> None:
        self.candidates = candidates
        self.cold_powers = cold
        self.places = candidates.places
        self.shortest = int(np.quantile(candidates.lengths, _SHORT_SHARE))
        lengths, repetitions = stretched(candidates.lengths, self.shortest)
        self.usual_log_length = np.log(lengths).mean()
        self.log_lengths = np.log(lengths)[:, None] - self.usual_log_length
        # The first guess averages over the whole history, as the other versions do.
        first_powers = -1.0 * np.isin(self.places, WHOLE)
        best = np.where(is_new[:, None], candidates.signals, 0).max(axis=2)
        best *= repetitions[:, self.places]
        sizes = np.mean(best * np.exp(self.log_lengths * first_powers), axis=0)
        self.units = np.where(sizes > _ROUNDING, sizes, np.inf)
        self.top_popularity = candidates.popularity.max() or 1.0  # All may be unpicked.

        count = len(self.places)
        self.start = Parameters(
            exponent=1.0,
            boost_powers=np.zeros(3),
            liking_power=1.0,
            log_floor=np.array([-3.0, -2.0]),
            log_weights=np.zeros(count),
            length_powers=first_powers,
        )
        self.bounds: Bounds = []
        for name, value in self.start._asdict().items():
            self.bounds += [_RANGES[name]] * np.size(value)

    def weights(self, p: Parameters) -> ScoreWeights:
        signals = np.zeros(N_SIGNALS)
        log_weights = p.log_weights - self.usual_log_length * p.length_powers
        signals[self.places] = np.exp(log_weights) / self.units
        length_powers = np.zeros(N_SIGNALS)
        length_powers[self.places] = p.length_powers
        return ScoreWeights(
            signals=signals,
            length_powers=length_powers,
            shortest=self.shortest,
            floor=np.exp(p.log_floor) / [1, self.top_popularity],
            boost_powers=p.boost_powers / p.exponent,
            boost_scale=0.0,
            liking_power=float(p.liking_power / p.exponent),
            repeats=None,
            cold_powers=self.cold_powers,
        )

    def logits(self, vector: np.ndarray) -> LogitsOfUsers:
        p = Parameters.split(vector)
        weights = self.weights(p)

        def of_users(users: slice) -> tuple[np.ndarray, ChainRule]:
            own = Candidates(*(part[users] for part in self.candidates))
            scored = own.scored(weights)

            def chain(gradient: np.ndarray) -> np.ndarray:
                of_evidence = p.exponent * gradient / scored.evidence
                subspace, graphs = own.by_kind(own.signals)
                of_subspace = unmix(subspace, of_evidence * scored.is_subspace_positive)
                of_graphs = unmix(graphs, of_evidence)
                of_weights = scored.weights * np.hstack([of_subspace, of_graphs])
                of_floor = [of_evidence.sum(), np.vdot(of_evidence, own.popularity)]
                *of_boost, of_liking = unmix(own.logs, gradient).sum(axis=0)
                return Parameters(
                    exponent=float(np.vdot(gradient, scored.log_evidence)),
                    boost_powers=np.array(of_boost),
                    liking_power=of_liking,
                    log_floor=weights.floor * of_floor,
                    log_weights=of_weights.sum(axis=0),
                    length_powers=(of_weights * self.log_lengths[users]).sum(axis=0),
                ).join()

            return p.exponent * scored.log_scores, chain

        return of_users


def mix(weights: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Return each user's weighted sum of (n, k, candidates) signals."""
    return (weights[:, None] @ signals)[:, 0]


def unmix(signals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return the gradient of `mix` for its weights."""
    return (signals @ gradient[:, :, None])[:, :, 0]
