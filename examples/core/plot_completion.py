"""
Complete a matrix
=================

A photograph is close to a matrix of low rank. :class:`~skgrass.GrassmannMatrixCompletion`
restores one from 40% of its pixels, with no notion of which pixels are neighbours.

The photograph ships with scikit-learn: from vultilion on Flickr, CC BY 2.0.

The guide is :doc:`/completion`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from skgrass import GrassmannMatrixCompletion

photo = load_sample_image("flower.jpg").mean(axis=2)
hidden = np.random.default_rng(0).random(photo.shape) < 0.6
X = np.where(hidden, np.nan, photo)

model = GrassmannMatrixCompletion(30, random_state=0).fit(X)
restored = np.where(hidden, model.predict(X), X)
rmse = np.sqrt(np.mean((restored - photo)[hidden] ** 2))
print(f"Error on the hidden pixels: {rmse:.1f} of 255, after {model.n_iter_} epochs")

images = {"Observed": X, "Restored": restored, "Original": photo}
figure, axes = plt.subplots(1, 3, figsize=(9, 2.4), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
