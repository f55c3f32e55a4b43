"""
From a set of images to a subspace
==================================

:class:`~skgrass.SubspaceBasis` sums up a set of any size by the few directions that
fit it best. Two sets of the same digit give nearby subspaces, though they share no image.

The guide is :doc:`/subspaces`.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from skgrass import SubspaceBasis
from skgrass.metrics import pairwise_geodesic_distances

digits = load_digits()
sets = []
names = []
for digit in (0, 4, 7):
    images = digits.images[digits.target == digit]
    sets += [images[::4], images[1::2]]
    names += [f"{len(part)} images of {digit}" for part in sets[-2:]]

bases = SubspaceBasis(4).fit_transform(sets)
print(bases.shape)

# %%
# The first direction is close to the mean image; the others are ways in which the
# handwriting varies.

figure = plt.figure(figsize=(9, 4.5), layout="constrained")
left, right = figure.subfigures(1, 2)
left.suptitle("Basis of each set")
for axes, basis, name in zip(left.subplots(6, 4), bases, names, strict=True):
    for ax, direction in zip(axes, basis.T, strict=True):
        ax.imshow(direction.reshape(8, 8), cmap="RdBu", vmin=-0.4, vmax=0.4)
        ax.set(xticks=[], yticks=[])
    axes[0].set_ylabel(name, rotation=0, ha="right", va="center")

right.suptitle("Geodesic distance between the sets")
ax = right.subplots()
right.colorbar(ax.imshow(pairwise_geodesic_distances(bases)), label="Radians", shrink=0.8)
ax.set_xticks(range(6), [name[-1] for name in names])
ax.set_yticks(range(6), [name[-1] for name in names])
plt.show()
