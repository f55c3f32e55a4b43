"""What a fit tells its user: the history, a progress bar, and a failure to converge."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._common.warnings import warn
from .._grassmann.minimize import Progress

_caller: ContextVar[Any] = ContextVar("caller", default=(None, False))


def record(progress: Progress, began: float) -> dict[str, float]:
    """Return one entry of `history_`."""
    return {
        "grad_evals": progress.grad_evals,
        "inner_steps": progress.inner_steps,
        "loss": progress.snapshot.loss,
        "grad_norm": progress.grad_norm,
        "step_size": progress.step_size,
        "time": time.perf_counter() - began,
    }


def with_bar(epochs: Iterator[Progress], title: str, total: int) -> Iterator[Progress]:
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=title, unit="epoch") as bar:
        for progress in epochs:
            bar.set_postfix(
                loss=progress.snapshot.loss, grad=progress.grad_norm, refresh=False
            )
            bar.update()
            yield progress


@contextmanager
def on_behalf_of(estimator: Any, own_limit: bool = True) -> Iterator[None]:
    """Within this block, a core estimator warns in the name of this one.

    `own_limit` says that its `max_iter` is the one that those fits run under.
    """
    token = _caller.set((estimator, own_limit))
    try:
        yield
    finally:
        _caller.reset(token)


def warn_unconverged(model: Any) -> None:
    caller, own_limit = _caller.get()
    if caller is not None:
        name, epochs = type(caller).__name__, model.max_iter
        message = f"{name} did not converge in max_iter={epochs} epochs. Raise max_iter."
        if not own_limit:
            message = (
                f"{name} stopped an inner fit after {epochs} epochs, short of convergence."
            )
        warn(message, ConvergenceWarning)
        return
    warn(
        f"{type(model).__name__} did not converge in max_iter={model.max_iter} epochs; the "
        f"gradient norm is {model.history_['grad_norm'][-1]:.3g}. {_advice(model)}",
        ConvergenceWarning,
    )


def _advice(model: Any) -> str:
    if model.tol == 0:
        return "Use tol='auto', as no gradient norm is below tol=0."
    if model.step_size != "auto":
        remedy = f"check step_size={model.step_size} or use step_size='auto'"
    elif model.solver_ in ("rsvrg", "rsd"):
        remedy = "loosen tol"
    else:
        remedy = "use solver='rsvrg'"
    if _has_stalled(model.history_["loss"], model.history_["step_size"]):
        return (
            "The step has collapsed and the loss is flat, so more epochs would gain "
            f"little. Keep this fit, or {remedy}."
        )
    return f"Raise max_iter, or {remedy}."


def _has_stalled(losses: np.ndarray, steps: np.ndarray) -> bool:
    """Say whether the step is a sliver of what it was, and late epochs gained nothing."""
    late_gain = losses[3 * len(losses) // 4] - losses[-1]
    flat = late_gain <= 1e-3 * (losses.max() - losses[-1])
    return bool(flat and steps[-1] < 0.02 * steps.max())
