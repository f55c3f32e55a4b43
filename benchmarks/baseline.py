"""Accuracy figures, and how each is compared with its stored value."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

Verdict = Literal["worse", "better", "same", "missing", "new"]


class Metric(NamedTuple):
    """A kind of figure. A change within either tolerance is no change."""

    name: str
    ideal: float  # Nearer to this is better.
    relative: float = 0.0  # a share of the stored value's distance from the ideal
    absolute: float = 0.0

    def judge(self, stored: float, value: float) -> Verdict:
        if not math.isfinite(value):
            return "worse"
        distance = abs(stored - self.ideal)
        change = abs(value - self.ideal) - distance
        if abs(change) <= max(self.relative * distance, self.absolute):
            return "same"
        return "worse" if change > 0 else "better"


# Fits are seeded, so the tolerances need to cover only what rounding can change.
RMSE = Metric("RMSE", ideal=0, relative=0.002)
NDCG = Metric("NDCG@10", ideal=1, absolute=0.002)
ACCURACY = Metric("accuracy", ideal=1, absolute=0.005)
RAND_INDEX = Metric("adjusted Rand index", ideal=1, absolute=0.01)
COVERAGE = Metric("share in 90% intervals", ideal=0.9, absolute=0.005)
RELATIVE_ERROR = Metric("relative error", ideal=0, relative=0.1, absolute=1e-9)
VARIANCE_GAP = Metric("variance gap", ideal=0, relative=0.1, absolute=1e-9)
RANK_ERROR = Metric("error of the rank", ideal=0, absolute=0.3)
EPOCHS = Metric("epochs", ideal=0, relative=0.2, absolute=1)


class Figure(NamedTuple):
    """One measurement of one of our estimators."""

    subject: str
    metric: Metric
    value: float

    @property
    def name(self) -> str:
        return f"{self.subject}: {self.metric.name}"


class Comparison(NamedTuple):
    name: str
    verdict: Verdict
    stored: float | None
    value: float | None


def compare(stored: Mapping[str, float], figures: Iterable[Figure]) -> Iterator[Comparison]:
    """Judge each figure as it is measured, and then yield those that never came."""
    measured = set()
    for figure in figures:
        if figure.name in measured:
            raise ValueError(f"Two figures are named {figure.name!r}.")
        measured.add(figure.name)
        value = float(figure.value)
        if figure.name in stored:
            verdict = figure.metric.judge(stored[figure.name], value)
        else:
            verdict = "new"
        yield Comparison(figure.name, verdict, stored.get(figure.name), value)
    for name, value in stored.items():
        if name not in measured:
            yield Comparison(name, "missing", value, None)
