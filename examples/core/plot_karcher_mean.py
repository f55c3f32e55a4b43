"""
Average subspaces, and map them flat
====================================

:class:`~skgrass.GrassmannKarcherMean` finds the mean of subspaces. Its ``transform`` gives
each subspace flat coordinates about that mean, which any other estimator can use. Here
each subspace is the plane that best fits a set of 17 handwritten digits.

The guide is :doc:`/subspaces`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA

from skgrass import GrassmannKarcherMean, SubspaceBasis

digits = load_digits()
shown = (0, 3, 4, 7)
rng = np.random.default_rng(0)
images = [rng.permutation(digits.data[digits.target == digit])[:170] for digit in shown]
bases = SubspaceBasis(2).fit_transform(np.reshape(images, (-1, 17, 64)))

mean = GrassmannKarcherMean(random_state=0).fit(bases)
print(f"Root mean square distance to the mean: {mean.variance_**0.5:.2f} radians")

points = PCA(2).fit_transform(mean.transform(bases)).reshape(len(shown), -1, 2)

figure, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
for digit, group in zip(shown, points, strict=True):
    ax.scatter(*group.T, label=f"Sets of {digit}")
ax.scatter(0, 0, marker="*", s=200, color="black", label="Karcher mean")
ax.set(title="Principal directions at the mean", xlabel="Radians", ylabel="Radians")
ax.legend()
plt.show()
