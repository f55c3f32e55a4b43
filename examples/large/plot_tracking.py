"""
Track a drifting subspace
=========================

``partial_fit`` sees each row once. With a ``half_life`` it also forgets, and so follows a
subspace that moves. Here the subspace turns slowly, and jumps halfway through the stream.

The guide is :doc:`/large`.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

from skgrass import StochasticPCA
from skgrass.metrics import geodesic_distance

n_features = 40
rank = 3
chunk = 50
n_chunks = 300
rng = np.random.default_rng(0)
generator = rng.normal(size=(n_features, n_features))
turn = expm(3e-4 * (generator - generator.T))

models = {
    half_life: StochasticPCA(rank, half_life=half_life, random_state=0)
    for half_life in (None, 2000, 400, 50)
}
errors = {half_life: [] for half_life in models}
for step in range(n_chunks):
    if step in (0, n_chunks // 2):
        basis = np.linalg.qr(rng.normal(size=(n_features, rank)))[0]
    basis = turn @ basis
    rows = rng.normal(size=(chunk, rank)) @ basis.T
    rows += 0.2 * rng.normal(size=rows.shape)
    for half_life, model in models.items():
        model.partial_fit(rows)
        errors[half_life].append(geodesic_distance(model.components_.T, basis))

for half_life, distances in errors.items():
    print(f"{half_life=}: {np.mean(distances[-50:]):.2f} radians off at the end")

# %%
# A long memory lags behind the drift, and a short one follows the noise.

figure, ax = plt.subplots(figsize=(8, 4), layout="constrained")
for half_life, distances in errors.items():
    ax.semilogy(chunk * np.arange(1, n_chunks + 1), distances, label=f"{half_life=}")
ax.set(xlabel="Rows seen", ylabel="Distance to the true subspace, radians")
ax.legend()
plt.show()
