"""
From a Parquet table to a Dask fit
==================================

A table of (user, item, rating) becomes a Dask array with one sparse chunk for each range
of users, and is fitted on a cluster of two processes. The fit never loads the whole table.
Users and items must be numbered from 0.

The guide is :doc:`/large`.
"""

import tempfile
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from scipy import sparse

from skgrass import GrassmannMatrixCompletion
from skgrass.datasets import make_low_rank_ratings


def to_chunk(part: pd.DataFrame, first: int, shape: tuple[int, int]) -> sparse.coo_matrix:
    # COO keeps a repeated cell as two entries, which the fit then averages.
    cells = part.index.to_numpy() - first, part["item"].to_numpy()
    return sparse.coo_matrix((part["rating"].to_numpy(float), cells), shape=shape)


def read_ratings(path: Path, users_per_chunk: int) -> da.Array:
    table = dd.read_parquet(path, columns=["user", "item", "rating"])
    n_users, n_items = (int(last) + 1 for last in table[["user", "item"]].max().compute())
    edges = [*range(0, n_users, users_per_chunk), n_users]
    parts = table.set_index("user", divisions=edges).to_delayed()
    chunks = []
    for part, first, height in zip(parts, edges, np.diff(edges), strict=False):
        shape = int(height), n_items
        chunk = dask.delayed(to_chunk)(part, first, shape)
        chunks.append(da.from_delayed(chunk, shape, meta=sparse.coo_matrix((0, 0))))
    return da.concatenate(chunks)


def write_example_table(path: Path) -> None:
    X = make_low_rank_ratings(20_000, 300, noise=0.1, n_test=1, random_state=0)[0].tocoo()
    table = pd.DataFrame({"user": X.row, "item": X.col, "rating": X.data})
    table.sample(frac=1, random_state=0).to_parquet(path)


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        write_example_table(path := Path(folder) / "ratings.parquet")
        X = read_ratings(path, users_per_chunk=5000).persist()
        model = GrassmannMatrixCompletion(5, random_state=0).fit(X)
        print(f"Noise found: {model.noise_variance_**0.5:.3f}; noise added: 0.100")
        print("Coefficients, not yet computed:", model.transform(X))
        some = X.blocks[0].compute().tocsr()[:60]

    figure, axes = plt.subplots(2, figsize=(7, 4), layout="constrained")
    images = np.where(some.toarray() != 0, some.toarray(), np.nan), model.predict(some)
    limit = 2 * images[1].std()
    titles = "Ratings of the first 60 users", "The model's ratings of all items"
    for ax, title, image in zip(axes, titles, images, strict=True):
        ax.imshow(image, cmap="RdBu", vmin=-limit, vmax=limit, interpolation="nearest")
        ax.set(title=title, xticks=[], yticks=[])
    plt.show()
