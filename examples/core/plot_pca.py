"""
Principal components of image patches
=====================================

:class:`~skgrass.StochasticPCA` finds the axes of :class:`sklearn.decomposition.PCA`, in
the same order and with the same signs. It does so also for sparse or very large data.

The photograph ships with scikit-learn: by danielbuechele on Flickr, CC BY 2.0.

The guide is :doc:`/pca`.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_sample_image
from sklearn.decomposition import PCA
from sklearn.feature_extraction.image import extract_patches_2d

from skgrass import StochasticPCA

photo = load_sample_image("china.jpg").mean(axis=2)
patches = extract_patches_2d(photo, (16, 16), max_patches=40_000, random_state=0)
X = patches.reshape(len(patches), -1)

pca = StochasticPCA(8, random_state=0).fit(X)
exact = PCA(8, svd_solver="covariance_eigh").fit(X)
print(f"Largest difference: {abs(pca.components_ - exact.components_).max():.1e}")

figure, axes = plt.subplots(2, 8, figsize=(10, 3), layout="constrained")
for panels, model in zip(axes, (pca, exact), strict=True):
    for ax, component, share in zip(
        panels, model.components_, model.explained_variance_ratio_, strict=True
    ):
        ax.imshow(component.reshape(16, 16), cmap="RdBu", vmin=-0.15, vmax=0.15)
        ax.set(title=f"{share:.2%}", xticks=[], yticks=[])
    panels[0].set(ylabel=type(model).__name__)
plt.show()
