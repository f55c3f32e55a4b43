"""
Cluster sets of images
======================

Each sample is a set of 15 images of one digit, and no label is given.
:class:`~skgrass.GrassmannKMeans` groups the sets by the planes that fit them best.

The guide is :doc:`/subspaces`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

from skgrass import GrassmannKMeans, SubspaceBasis

rng = np.random.default_rng(0)
digits = load_digits()
images = [rng.permutation(digits.data[digits.target == digit])[:165] for digit in range(10)]
sets = np.reshape(images, (110, 15, 64))
truth = np.repeat(range(10), 11)

bases = SubspaceBasis(2).fit_transform(sets)
kmeans = GrassmannKMeans(10, n_init=5, random_state=0).fit(bases)
print(f"Adjusted Rand index: {adjusted_rand_score(truth, kmeans.labels_):.2f}")

# %%
# A centre is a plane of images. Its picture here is the image in that plane nearest to
# the cluster's mean image.

counts = contingency_matrix(truth, kmeans.labels_)
order = np.argsort(counts.argmax(axis=0))

figure = plt.figure(figsize=(6, 6), layout="constrained")
grid = figure.add_gridspec(2, 10, height_ratios=[1, 9])
for place, cluster in enumerate(order):
    center = kmeans.cluster_centers_[cluster]
    picture = center @ center.T @ sets[kmeans.labels_ == cluster].mean(axis=(0, 1))
    ax = figure.add_subplot(grid[0, place], xticks=[], yticks=[])
    ax.imshow(picture.reshape(8, 8), cmap="gray_r")

ax = figure.add_subplot(grid[1, :])
ax.imshow(counts[:, order], cmap="Blues", aspect="auto", vmax=20)
for (digit, place), count in np.ndenumerate(counts[:, order]):
    ax.text(place, digit, count or "", ha="center", va="center")
ax.set(xlabel="Sets in each cluster", ylabel="True digit", xticks=[], yticks=range(10))
plt.show()
