"""Read the stored fits as curves, and tabulate their ends."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from . import data, store, theory
from .plan import DEFAULTS, Fit


@dataclass(frozen=True)
class Curve:
    fit: Fit
    history: dict[str, np.ndarray]  # cut at the budget; empty if the fit diverged
    cpu: float

    @classmethod
    def of(cls, fit: Fit, out: Path) -> "Curve":
        record = store.read(fit, out)
        stored = record["history"] or {}
        within = np.array(stored.get("grad_evals", [])) <= fit.budget
        history = {key: np.array(values)[within] for key, values in stored.items()}
        if fit.method == DEFAULTS and "val_loss" in history:  # Its loss is a free energy.
            del history["loss"], history["grad_norm"]
        return cls(fit, history, record["cpu"])

    def last(self, key: str) -> float:
        return float(self.history[key][-1]) if key in self.history else np.inf

    @property
    def merit(self) -> tuple[float, ...]:
        """The final train loss. Of those that tie to rounding, the first to get there."""
        loss = float(f"{1 + self.last('loss'):.11g}")
        return loss, self.last("grad_evals"), self.last("grad_norm")


@dataclass(frozen=True)
class Comparison:
    """The curves of one instance, each run with one or more seeds."""

    instance: data.Instance
    budget: int
    repeats: dict[str, list[Curve]]

    @classmethod
    def of(cls, fits: Iterable[Fit], out: Path) -> "Comparison":
        repeats: dict[str, list[Curve]] = {}
        for fit in fits:
            repeats.setdefault(fit.curve, []).append(Curve.of(fit, out))
        return cls(fit.instance, fit.budget, repeats)

    @property
    def curves(self) -> dict[str, Curve]:
        """The run of the median seed, for each curve."""
        return {
            name: sorted(runs, key=lambda run: run.merit)[len(runs) // 2]
            for name, runs in self.repeats.items()
        }

    @cached_property
    def optimum(self) -> float:
        """The least loss: exact for PCA, and elsewhere the lowest that a run reached."""
        if self.instance.problem == "pca":
            return data.pca_optimum(data.load(self.instance, None)[0], self.instance.rank)
        if self.instance.problem == "synthetic":
            return 0.0
        return min(run.last("loss") for runs in self.repeats.values() for run in runs)


def table(comparison: Comparison, title: str) -> str:
    """Return the end of each run as a Markdown table."""
    lines = [
        f"## {title}, at {comparison.budget} gradient evaluations / N\n",
        "| Curve | Step | Decay rate | Seed | Evaluations / N | Train loss "
        "| Above the least | Gradient norm | Test loss | CPU seconds |",
        "|---" * 10 + "|",
    ]
    for name, runs in comparison.repeats.items():
        for run in runs:
            numbers = [
                (run.fit.step or np.inf, ".2g"),
                (run.fit.decay or np.inf, "g"),
                (run.fit.seed, "d"),
                (run.last("grad_evals"), ".0f"),
                (run.last("loss"), ".8g"),
                (run.last("loss") - comparison.optimum, ".2e"),
                (run.last("grad_norm"), ".2e"),
                (run.last("val_loss"), ".5g"),
                (run.cpu, ".2f"),
            ]
            cells = [format(x, form) if np.isfinite(x) else "" for x, form in numbers]
            lines.append(
                f"| {name}{'' if run.history else ', diverged'} | {' | '.join(cells)} |"
            )
    return "\n".join(lines)


def theory_table(checks: dict[str, Any]) -> str:
    lines = ["## Theory\n"]
    for name, found in checks["problems"].items():
        slope = np.polyfit(np.log(theory.DISTANCES), np.log(found["svrg"]), 1)[0]
        lines.append(
            f"- {name}: relative bias {found['bias']:.1e}; the mean squared modified "
            f"gradient goes as distance^{slope:.2f}, down to {found['svrg'][-1]:.1e} "
            f"against R-SGD's {found['sgd'][-1]:.1e}."
        )
        for run, distances in found["runs"].items():
            rate, fit = theory.rate(distances)
            lines.append(
                f"  - {run}: distance x {rate:.2f} an epoch (R^2 {fit:.3f}), "
                f"down to {distances[-1]:.1e}."
            )
    lines += [
        f"- PCA: that mean square is at most {checks['share_of_bound']:.1e} of its bound.",
        f"- The rate bound is below 1 on the paper's PCA instance only for steps below "
        f"{checks['largest_step']:.1e}.",
    ]
    return "\n".join(lines)
