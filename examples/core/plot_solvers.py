"""
The four solvers side by side
=============================

Each solver looks for the top five principal components of the handwritten digits, with
:class:`~skgrass.StochasticPCA`. On the left they run as in the paper, on plain gradients
from a random start. On the right they run as skgrass does by default.

The guide is :doc:`/solvers`.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

from skgrass import StochasticPCA
from skgrass.plotting import ConvergenceDisplay

warnings.simplefilter("ignore", ConvergenceWarning)  # The curves show who converges.

X = load_digits().data / 16
solvers = {"R-SVRG": "rsvrg", "R-SD": "rsd", "R-SGD": "rsgd", "GROUSE": "grouse"}
epochs = {"rsvrg": 6, "rsd": 60, "rsgd": 14, "grouse": 14}  # These are about equal work.

in_paper = {}
by_default = {}
for name, solver in solvers.items():
    options = {"solver": solver, "max_iter": epochs[solver], "random_state": 0}
    # GROUSE steps on one row and not on ten, and R-SD searches for its own step.
    step = {"grouse": 0.005, "rsd": "auto"}.get(solver, 0.05)
    in_paper[name] = StochasticPCA.as_in_paper(5, step, center=True, **options).fit(X)
    by_default[name] = StochasticPCA(5, **options).fit(X)
    norms = [fits[name].history_["grad_norm"][-1] for fits in (in_paper, by_default)]
    print(f"{name:7} ends at a gradient norm of {norms[0]:.0e}; by default {norms[1]:.0e}")

# %%
# The gradient is zero at the solution. At a fixed step R-SGD and GROUSE stall, because the
# noise of their batches never fades. R-SVRG takes the same batches and corrects that noise.
# By default the step shrinks when it must, and each gradient is scaled by the curvature.

figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
titles = "As in the paper", "With the defaults"
for ax, title, fits in zip(axes, titles, (in_paper, by_default), strict=True):
    ConvergenceDisplay.from_estimators(fits, y="grad_norm", ax=ax, line_kw={"marker": "."})
    ax.set(title=title, xlabel="Work, in passes over the rows")
plt.show()
