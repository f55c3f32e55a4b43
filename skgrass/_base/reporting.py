"""What a fit tells its user: a progress bar, and why it failed or has not converged."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._grassmann.epoch import Settings
from .._grassmann.problem import F
from .._grassmann.run import Progress
from .._grassmann.solvers import SOLVERS, solver_name
from .._input.errors import warn

_caller: ContextVar[Any] = ContextVar("caller", default=(None, False))


def with_bar(
    epochs: Iterator[Progress[F]], title: str, total: int
) -> Iterator[Progress[F]]:
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=title, unit="epoch") as bar:
        for progress in epochs:
            bar.set_postfix(loss=progress.loss, grad=progress.grad_norm, refresh=False)
            bar.update()
            yield progress


@contextmanager
def explaining_divergence(settings: Settings) -> Iterator[None]:
    """Silence NumPy's warnings of overflow, and turn what follows from it into advice."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        if settings.step_size is None:
            raise ValueError(f"The fit broke down on these values: {error}") from error
        raise ValueError(
            f"The fit diverged with step_size={settings.step_size}. Lower it, or use "
            "step_size='auto'."
        ) from error


@contextmanager
def on_behalf_of(estimator: Any, own_limit: bool = True) -> Iterator[None]:
    """Within this block, a core estimator warns in the name of this one.

    `own_limit` says that those fits run under its own `max_iter`, which a user can raise.
    """
    token = _caller.set((estimator, own_limit))
    try:
        yield
    finally:
        _caller.reset(token)


def warn_unconverged(estimator: Any) -> None:
    caller, own_limit = _caller.get()
    if caller is not None:
        name = type(caller).__name__
        epochs = estimator.max_iter
        message = f"{name} did not converge in max_iter={epochs} epochs. Raise max_iter."
        if not own_limit:
            message = (
                f"{name} stopped an inner fit after {epochs} epochs, short of convergence."
            )
        warn(message, ConvergenceWarning)
        return
    warn(
        f"{type(estimator).__name__} did not converge in max_iter={estimator.max_iter} "
        f"epochs; the gradient norm is {estimator.history_['grad_norm'][-1]:.3g}. "
        f"{_advice(estimator)}",
        ConvergenceWarning,
    )


def _advice(estimator: Any) -> str:
    if estimator.tol == 0:
        return "Use tol='auto', as no gradient norm is below tol=0."
    if estimator.step_size != "auto":
        remedy = f"check step_size={estimator.step_size} or use step_size='auto'"
    elif SOLVERS[solver_name(estimator.solver)].full_gradient:
        remedy = "loosen tol"
    else:
        remedy = "use solver='rsvrg'"
    if _has_stalled(estimator.history_["loss"], estimator.history_["step_size"]):
        return (
            "The loss has stopped falling, so more epochs would gain little. Keep this "
            f"fit, or {remedy}."
        )
    return f"Raise max_iter, or {remedy}."


def _has_stalled(losses: np.ndarray, steps: np.ndarray) -> bool:
    """Say whether late epochs gained nothing, as the step collapsed or the loss jitters."""
    late = losses[3 * len(losses) // 4 :]
    noise = np.diff(late).max(initial=0)  # the largest rise
    is_flat = late[0] - late[-1] <= max(1e-3 * (losses.max() - late[-1]), 2 * noise)
    has_collapsed = steps[-1] < 0.02 * steps.max()
    jitters = np.count_nonzero(np.diff(late) > 0) > 1
    return bool(is_flat and (has_collapsed or jitters))
