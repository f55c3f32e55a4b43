"""
Separate images from their outliers
===================================

Two photographs are spoilt by dead pixels and scratches, and nothing says where. With
``robust=True``, completion finds the low-rank part of each, and what is left over shows the
damage. A plain fit smears the damage over the whole picture.

The photographs come with scikit-learn. They are by danielbuechele and vultilion on Flickr,
CC BY 2.0.

The guide is :doc:`/completion`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_images

from skgrass import GrassmannMatrixCompletion

rng = np.random.default_rng(0)
figure, rows = plt.subplots(2, 4, figsize=(10, 3.9), layout="constrained")
for image, axes in zip(load_sample_images().images, rows, strict=True):
    photo = image[::2, ::2].mean(axis=2)
    y, x = np.indices(photo.shape)
    is_spoilt = (rng.random(photo.shape) < 0.08) | ((x + 2 * y) % 97 < 3)
    X = np.where(is_spoilt, np.where(photo < 128, 255, 0), photo)

    plain = GrassmannMatrixCompletion(20, random_state=0).fit(X).predict(X)
    robust = GrassmannMatrixCompletion(20, robust=True, random_state=0).fit(X).predict(X)
    panels = {
        "Spoilt": X,
        f"Plain fit, off by {np.abs(plain - photo).mean():.0f}": plain,
        f"Robust fit, off by {np.abs(robust - photo).mean():.0f}": robust,
        "What the robust fit leaves": np.abs(X - robust),
    }
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        ax.imshow(values, cmap="gray", vmin=0, vmax=255)
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()
plt.show()
