"""
Fill the holes in a table
=========================

:class:`~skgrass.GrassmannImputer` takes the place of any scikit-learn imputer. Here it
restores a fifth of the cells of the Wisconsin breast cancer table, whose columns range
from thousandths to thousands.

The guide is :doc:`/impute`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.impute import KNNImputer
from sklearn.preprocessing import StandardScaler

from skgrass import GrassmannImputer

try:
    from sklearn.impute import IterativeImputer
except ImportError:  # Before scikit-learn 1.10 it is experimental.
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

table = load_breast_cancer(as_frame=True).data
hidden = np.random.default_rng(0).random(table.shape) < 0.2
holed = table.mask(hidden)

imputer = GrassmannImputer(min_value=0, random_state=0).set_output(transform="pandas")
filled = imputer.fit_transform(holed)
print(f"Rank chosen: {imputer.n_components_}")

# %%
# The comparison is in standard deviations of each column. The other two imputers depend
# on units, so they get the table standardised.

scaler = StandardScaler().fit(holed)
truth = scaler.transform(table)[hidden]
results = {
    "GrassmannImputer": scaler.transform(filled),
    "IterativeImputer": IterativeImputer(tol=0.05).fit_transform(scaler.transform(holed)),
    "KNNImputer": KNNImputer().fit_transform(scaler.transform(holed)),
}

figure, axes = plt.subplots(
    1, 3, figsize=(10, 3.8), sharex=True, sharey=True, layout="constrained"
)
for ax, (name, result) in zip(axes, results.items(), strict=True):
    rmse = np.sqrt(np.mean((result[hidden] - truth) ** 2))
    ax.axline((0, 0), slope=1, color="grey", linewidth=1)
    ax.scatter(truth, result[hidden], s=5, alpha=0.4)
    ax.set(title=f"{name}\nRMSE {rmse:.3f}", xlabel="Hidden value")
axes[0].set(ylabel="Imputed value")
plt.show()
