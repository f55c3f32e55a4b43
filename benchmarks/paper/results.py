"""Pick the best-tuned fit of each curve from the stored ones, and tabulate them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import data, store, theory
from .plan import DEFAULTS, Fit


@dataclass(frozen=True)
class Curve:
    fit: Fit
    history: dict[str, np.ndarray]
    cpu: float


@dataclass(frozen=True)
class Comparison:
    """The curves of one instance, cut at a common number of gradient evaluations."""

    instance: data.Instance
    budget: int
    curves: dict[str, Curve]
    diverged: list[Fit]

    @property
    def optimum(self) -> float:
        """The least loss: exact for PCA, and elsewhere the lowest that a curve reached."""
        if self.instance.problem == "pca":
            return data.pca_optimum(data.load(self.instance, None)[0], self.instance.rank)
        if self.instance.problem == "synthetic":
            return 0.0
        histories = [curve.history for curve in self.curves.values()]
        return float(min(h["loss"].min() for h in histories if "loss" in h))


def best_tuned(fits: Iterable[Fit], budget: int, out: Path) -> Comparison:
    """Keep for each curve the fit of least final train loss, or the first to get there."""
    candidates: dict[str, list[Curve]] = {}
    diverged = []
    for fit in fits:
        record = store.read(fit, out)
        if record["history"] is None:
            diverged.append(fit)
            continue
        within = np.array(record["history"]["grad_evals"]) <= budget
        history = {key: np.array(x)[within] for key, x in record["history"].items()}
        if fit.method == DEFAULTS and "val_loss" in history:  # Its loss is a free energy.
            del history["loss"], history["grad_norm"]
        candidates.setdefault(fit.curve, []).append(Curve(fit, history, record["cpu"]))
    curves = {
        name: min(found, key=_merit) if len(found) > 1 else found[0]
        for name, found in candidates.items()
    }
    return Comparison(fit.instance, budget, curves, diverged)


def _merit(curve: Curve) -> tuple[float, float, float]:
    loss, evals, norm = (curve.history[k][-1] for k in ("loss", "grad_evals", "grad_norm"))
    return float(f"{1 + loss:.11g}"), evals, norm  # Losses that differ by rounding tie.


def table(comparison: Comparison, title: str) -> str:
    """Return the end of each curve as a Markdown table."""
    optimum = comparison.optimum
    lines = [
        f"## {title}, at {comparison.budget} gradient evaluations / N\n",
        "| Curve | Step | Evaluations / N | Train loss | Above the least | Gradient norm "
        "| Test loss | CPU seconds, whole fit |",
        "|---" * 8 + "|",
    ]
    for name, curve in comparison.curves.items():
        last = {key: values[-1] for key, values in curve.history.items()}
        cells = [
            _number(curve.fit.params.get("step_size"), ".2g"),
            _number(last["grad_evals"], ".0f"),
            _number(last.get("loss"), ".8g"),
            _number(last["loss"] - optimum if "loss" in last else None, ".2e"),
            _number(last.get("grad_norm"), ".2e"),
            _number(last.get("val_loss"), ".5g"),
            _number(curve.cpu, ".2f"),
        ]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    for fit in comparison.diverged:
        lines.append(f"| {fit.curve} | {fit.params['step_size']:.2g} | diverged |")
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


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)
