"""The parts of the docstrings that the three core estimators have in common."""

from textwrap import indent
from typing import TypeVar

Estimator = TypeVar("Estimator", bound=type)

_SOLVER_PARAMETERS = """\
solver : {'auto', 'rsvrg', 'rsgd', 'rsd', 'grouse'}, default='auto'
    Riemannian stochastic variance reduced gradient, stochastic gradient descent,
    steepest descent with backtracking, or rank-one steps for one row at a time.
    'auto' takes 'rsvrg' where there are rows enough for its batches to pay, and also
    with ``precondition=False`` or any explicit step, schedule, batch, epoch, snapshot
    or warm-up. Otherwise it takes 'rsd'.
step_size : 'auto' or float, default='auto'
    'auto' follows the curvature and backs off when the loss rises. A float is the
    paper's eta_0 and is never adjusted, except by the line search of 'rsd'. It
    multiplies the gradient of a loss that carries 1/2 and is a mean over rows; with
    `precondition` it multiplies the scaled gradient, for which 1 is a full step.
step_schedule : {'auto', 'fixed', 'decay', 'hybrid'}, default='auto'
    'decay' is ``eta_0 / (1 + eta_0 * step_decay * epoch)``; 'hybrid' stops decaying
    after `hybrid_epochs`. 'auto' is 'decay' for 'rsgd' and 'grouse' with a float
    `step_size`, and 'fixed' otherwise. For `partial_fit` an epoch is a call, and an
    automatic step takes no schedule, as it already falls with the rows seen.
step_decay : float, default=0.01
    The paper's lambda.
hybrid_epochs : int, default=5
    The paper's s_TH.
batch_size : 'auto' or int, default='auto'
    Rows for each step. An int draws them uniformly with replacement, as in the paper.
    'auto' takes large batches without replacement. 'grouse' takes the rows of a batch
    one by one. Not for 'rsd'.
epoch_size : 'auto' or float, default='auto'
    Rows drawn in an epoch, over their number: the paper's ``m_s = 5N`` is 5. From 40
    rows up, an epoch of 'rsvrg' has at least two steps on batches. Not for 'rsd'.
snapshot : {'last', 'random', 'mean'}, default='last'
    Which iterate of an epoch 'rsvrg' goes on from: the last, a random one, or their
    running mean along geodesics.
sgd_warmup : 'auto' or bool, default='auto'
    Whether the first epoch of 'rsvrg' is one of 'rsgd': the paper's R-SVRG+.
precondition : bool, default=True
    Whether to scale the gradient by the curvature. False takes the paper's steps.
init : {'auto', 'random'} or array, default='auto'
    The starting subspace: a rough estimate from the data, a uniformly random one, or
    a basis of shape (n_components, d) or (d, n_components).
max_iter : int, default=100
    The most epochs that `fit` runs.
tol : 'auto' or float, default='auto'
    A float stops when the norm of the Riemannian gradient falls below it. 'auto'
    stops when further epochs would be of no use, whatever the scale of the data.
half_life : float, default=None
    For `partial_fit`: the number of rows after which a row counts half, so that a
    drifting subspace is tracked. None does not forget.
warm_start : bool, default=False
    Whether `fit` goes on from the last fit.
random_state : int, RandomState, Generator or None, default=None
    Seeds the start and the batches.
n_jobs : int, default=None
    Threads. None uses as many as BLAS would, and -1 all cores.
verbose : int or bool, default=0
    Whether `fit` shows a progress bar."""

_SOLVER_ATTRIBUTES = """\
solver_ : str
    The solver that ran.
n_iter_ : int
    Epochs run by the last call of `fit`; 1 after `partial_fit`.
converged_ : bool
    Whether the last call met `tol`; False after `partial_fit`.
history_ : dict of ndarray of shape (n_iter_,)
    After each epoch: `grad_evals` so far in passes over the rows, the epoch's
    `inner_steps` on batches, `loss`, `grad_norm`, `step_size`, and `time` so far in
    seconds.
n_features_in_ : int
    Columns of `X`.
feature_names_in_ : ndarray of shape (n_features_in_,)
    Their names, if `X` had names that are all strings."""


def with_solver_docs(cls: Estimator) -> Estimator:
    """Fill in the lines ``{solver parameters}`` and ``{solver attributes}``."""
    for name, text in (
        ("parameters", _SOLVER_PARAMETERS),
        ("attributes", _SOLVER_ATTRIBUTES),
    ):
        marker = f"{{solver {name}}}"
        if cls.__doc__:  # Python 3.13 dedents docstrings, and -OO drops them.
            margin = cls.__doc__.partition(marker)[0].rpartition("\n")[2]
            cls.__doc__ = cls.__doc__.replace(margin + marker, indent(text, margin))
    return cls
