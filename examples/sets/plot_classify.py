"""
Classify sets of images
=======================

A sample is a set of 8 to 14 images of one digit. :class:`~skgrass.SubspaceBasis` turns
it into a subspace, and :class:`~skgrass.GrassmannNearestCentroid` finds the class whose
mean subspace is nearest.

Each image has a random contrast, and half of them are negatives. That ruins the mean
image of a set, and leaves its span as it was.

The guide is :doc:`/subspaces`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline

from skgrass import GrassmannNearestCentroid, SubspaceBasis

rng = np.random.default_rng(0)
digits = load_digits()
contrasts = rng.choice([-1, 1], len(digits.images)) * rng.uniform(
    0.5, 1, len(digits.images)
)
sets = []
labels = []
for digit in range(10):
    images = (digits.images * contrasts[:, None, None])[digits.target == digit]
    cuts = np.cumsum(rng.integers(8, 15, size=12))
    sets += np.split(rng.permutation(images), cuts)[:-1]
    labels += [digit] * len(cuts)

train, test, y_train, y_test = train_test_split(
    sets, labels, test_size=0.5, stratify=labels, random_state=0
)
pipeline = make_pipeline(SubspaceBasis(), GrassmannNearestCentroid(random_state=0))
model = GridSearchCV(pipeline, {"subspacebasis__n_components": [2, 4, 6]}, cv=3)
print(model.fit(train, y_train).best_params_)
print(f"Accuracy on {len(test)} unseen sets: {model.score(test, y_test):.2f}")

# %%
# Some unseen sets, and their distance to the mean of each class.

figure, axes = plt.subplots(4, 2, figsize=(9, 5), width_ratios=[3, 2], layout="constrained")
shown = test[:4]
for (left, right), images, scores in zip(
    axes, shown, model.decision_function(shown), strict=True
):
    left.imshow(np.hstack(images), cmap="gray", vmin=-16, vmax=16)
    left.set(xlim=(-0.5, 111.5))
    left.axis("off")
    right.bar(range(10), -scores, color=np.where(scores == scores.max(), "C1", "C0"))
    right.set(xticks=range(10), ylabel="Radians")
right.set(xlabel="Class")
plt.show()
