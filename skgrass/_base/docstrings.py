"""The parts of the docstrings that the three core estimators have in common."""

from textwrap import indent
from typing import TypeVar

Estimator = TypeVar("Estimator", bound=type)

_SOLVER_PARAMETERS = """\
max_iter : int, default=100, or 300 for completion
    The most epochs that `fit` runs. An epoch is a few steps and a pass over the rows.
warm_start : bool, default=False
    Whether `fit` goes on from the last fit.
half_life : float, default=None
    For `partial_fit`, the number of further rows after which a row counts half, so that
    the model follows data that drift. With None it does not forget.
random_state : int, RandomState, Generator or None, default=None
    The seed of the start and of the batches.
n_jobs : int, default=None
    The number of threads. None uses as many as NumPy would, and -1 all cores.
verbose : int or bool, default=0
    Whether `fit` shows a progress bar.

Other Parameters
----------------
solver : {'auto', 'rsvrg', 'rsgd', 'rsd', 'grouse'}, default='auto'
    This and all that follow belong to the solver, and everyday use needs none of them.
    'rsd' steps on all rows, 'rsgd' on random batches, 'rsvrg' on batches whose noise it
    corrects, and 'grouse' on one row at a time. 'auto' takes 'rsvrg' where there are rows
    enough for its batches to pay, and also with ``precondition=False`` or any explicit
    step, schedule, batch, epoch, snapshot or warm-up. Otherwise it takes 'rsd', or for
    PCA in memory a faster method that `solver_` names.
step_size : 'auto' or float, default='auto'
    The length of a step. 'auto' follows the curvature and backs off when the loss rises.
    A float is never adjusted, except by the line search of 'rsd'. It multiplies the
    gradient of a loss that carries 1/2 and is a mean over rows, like the paper's eta_0.
    With `precondition` it multiplies the scaled gradient, for which 1 is a full step.
step_schedule : {'auto', 'fixed', 'decay', 'hybrid'}, default='auto'
    How the step changes from epoch to epoch. With 'decay' it is
    ``step_size / (1 + step_size * step_decay * epoch)``, and with 'hybrid' it decays for
    `hybrid_epochs` and is fixed from then on. 'auto' is 'decay' for 'rsgd' and 'grouse'
    with a float `step_size`, and 'fixed' otherwise. For `partial_fit` an epoch is a call,
    and an automatic step takes no schedule, as it already falls with the rows seen.
step_decay : float, default=0.01
    How fast the schedules 'decay' and 'hybrid' shrink the step. The paper calls it lambda.
hybrid_epochs : int, default=5
    The number of epochs for which the schedule 'hybrid' shrinks the step. The paper calls
    it s_TH.
batch_size : 'auto' or int, default='auto'
    The number of rows that a step looks at. An int draws them uniformly with replacement,
    as in the paper, and 'auto' takes large batches without replacement. 'grouse' takes
    the rows of a batch one by one, and 'rsd' has no batches.
epoch_size : 'auto' or float, default='auto'
    How many rows the batches of an epoch hold, as a multiple of the number of rows. The
    paper uses 5. From 40 rows up, an epoch of 'rsvrg' has at least two steps on batches.
snapshot : {'last', 'random', 'mean'}, default='last'
    Which point of an epoch 'rsvrg' goes on from: the last, a random one, or their
    running mean along geodesics.
sgd_warmup : 'auto' or bool, default='auto'
    Whether the first epoch of 'rsvrg' is one of 'rsgd', which the paper calls R-SVRG+.
    With 'auto', PCA and completion begin with a pass of stochastic steps if the rows are
    many.
precondition : bool, default=True
    Whether to scale the gradient by the curvature, which saves most epochs. False takes
    the paper's plain steps.
init : {'auto', 'random'} or array, default='auto'
    The starting subspace: a rough estimate from the data, a uniformly random one, or
    a basis of shape (n_components, d) or (d, n_components).
tol : 'auto' or float, default='auto'
    When to stop. With a float, that is when the norm of the gradient falls below it.
    'auto' stops when further epochs would be of no use, whatever the scale of the data.
    It is looser for 'rsgd' and 'grouse', whose noise hides the last digits."""

_SOLVER_ATTRIBUTES = """\
solver_ : str
    The method that ran. For PCA on rows in memory, 'auto' may take 'lanczos', which is
    block Lanczos, or 'full', which is a full eigendecomposition. On a stream, 'rsvrg' has
    no full gradient, and steps on batches without a correction.
n_iter_ : int
    The number of epochs that the last call of `fit` ran; 1 after `partial_fit`.
converged_ : bool
    Whether the last call met `tol`; False after `partial_fit`.
history_ : dict of ndarray of shape (n_iter_,)
    After each epoch: `grad_evals` so far in passes over the rows, the epoch's
    `inner_steps` on batches, `loss`, `grad_norm`, `step_size`, and `time` so far in
    seconds. Lanczos counts each product with the covariance as a pass.
n_features_in_ : int
    The number of columns of `X`.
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
