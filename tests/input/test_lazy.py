"""Lazy input is read by chunks, or else loaded with a warning."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import BAYES, KARCHER, PCA, RANK, D, N, angle, basis, over
from numpy.testing import assert_allclose, assert_array_equal

from skgrass import (
    GrassmannImputer,
    GrassmannKMeans,
    GrassmannNearestCentroid,
    RatingRegressor,
    SubspaceBasis,
    metrics,
)
from skgrass._input.lazy import loaded
from skgrass._rows import Block


def named(X):
    return pd.DataFrame(X).add_prefix("c")


@over(PCA, BAYES, KARCHER)
@pytest.mark.parametrize("dtype", ["float64", "Float64", "double[pyarrow]"])
def test_a_dask_frame_is_read_by_chunks(case, dtype, monkeypatch):
    table = named(case.data()).astype({"c0": dtype, "c3": dtype})
    plain = case.make().fit(table)
    scores = plain.transform(table)
    heights = set()
    whole = Block.whole

    def noted(data, *rest):
        heights.add(data.shape[0])
        return whole(data, *rest)

    monkeypatch.setattr(Block, "whole", noted)
    frame = dd.from_pandas(table, 3)
    model = case.make(solver="rsd").fit(frame)
    lazy_scores = plain.transform(frame)
    assert heights == {N // 3}
    assert angle(basis(model), basis(plain)) < 0.01
    assert_array_equal(model.feature_names_in_, table.columns)
    assert isinstance(lazy_scores, np.ndarray)
    assert_allclose(lazy_scores, scores, atol=1e-9)
    assert plain.score(frame) == pytest.approx(plain.score(table))
    with pytest.raises(ValueError, match="same order"):
        model.transform(frame[list(table.columns[::-1])])


def test_a_filtered_parquet_file_is_fitted_in_float32(tmp_path):
    table = named(PCA.data()).astype("Float32")
    dd.from_pandas(table, 4).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)[["c1", "c2", "c5"]]
    frame = frame.map_partitions(lambda part: part.loc[50:])  # This empties the first.
    model = PCA.make().fit(frame)
    assert model.components_.dtype == np.float32 and model.n_samples_ == N - 50
    assert_allclose(model.mean_, table.loc[50:, ["c1", "c2", "c5"]].mean().tolist(), 1e-5)


LAZY = {
    "Dask Array": lambda X: da.from_array(X, 50),
    "Dask DataFrame": lambda X: dd.from_pandas(named(X), 2),
    "polars LazyFrame": lambda X: pl.LazyFrame(X, orient="row"),
}
LOADERS = {
    "GrassmannKMeans": lambda X: GrassmannKMeans(2, random_state=0).fit(X).cluster_centers_,
    "GrassmannNearestCentroid": lambda X: (
        GrassmannNearestCentroid(random_state=0).fit(X, np.arange(N) % 2).centroids_
    ),
    "SubspaceBasis": lambda X: SubspaceBasis().fit(X).n_features_in_,
    "metrics": metrics.projection_kernel,
    "skgrass.metrics": lambda X: metrics.principal_angles(X, np.ones(N)),
}


@pytest.mark.parametrize("kind", LAZY)
@pytest.mark.parametrize("who", LOADERS)
def test_loading_whole_gives_one_warning(who, kind):
    X = PCA.data()
    with pytest.warns(UserWarning, match=f"{kind} is loaded whole .*{who}") as caught:
        result = LOADERS[who](LAZY[kind](X))
    assert len(caught) == 1
    assert_allclose(result, LOADERS[who](X), atol=1e-9)


@pytest.mark.parametrize("call", [SubspaceBasis().fit, metrics.projection_kernel])
def test_a_list_of_lazy_samples_gives_the_warning(call):
    with pytest.warns(UserWarning, match="loaded whole"):
        call(list(da.from_array(KARCHER.data(3).reshape(3, D, RANK))))


@over(PCA, BAYES, KARCHER)
def test_a_core_estimator_collects_a_polars_query(case):
    query = pl.from_pandas(named(case.data())).lazy()
    with pytest.warns(UserWarning, match=f"{case.kind.__name__}.*collect"):
        model = case.make().fit(query)
    assert model.feature_names_in_[1] == "c1"


def test_only_lazy_input_is_loaded():
    series = pd.Series([1, 2])
    assert loaded(series, "me") is series
    with pytest.warns(UserWarning, match="Dask Series .* for me"):
        assert loaded(dd.from_pandas(series, 2), "me").equals(series)


IN_MEMORY = {
    "partial_fit": lambda X: BAYES.make().partial_fit(X).components_,
    "grouse": lambda X: BAYES.make(solver="grouse", tol=1e9).fit(X).components_,
    "X_val": lambda X: BAYES.make().fit(X, X_val=X).history_["val_loss"],
    "predict_entries": lambda X: BAYES.make().fit(X).predict_entries(X, [0], [1]),
}


@pytest.mark.parametrize("what", IN_MEMORY)
def test_what_cannot_work_by_chunks_loads_a_dask_frame(what):
    table = named(BAYES.data())
    with pytest.warns(UserWarning, match=f"loaded whole .*{what}"):
        result = IN_MEMORY[what](dd.from_pandas(table, 2))
    assert_allclose(result, IN_MEMORY[what](table), atol=0.01)


def test_the_jobs_load_a_dask_frame_with_a_warning():
    table = pd.DataFrame(
        {"user": np.arange(60) % 6, "item": np.arange(60) // 6, "y": np.arange(60.0) % 5}
    )
    lazy = dd.from_pandas(table, npartitions=3)
    with pytest.warns(UserWarning, match="loaded whole into memory for RatingRegressor"):
        model = RatingRegressor(2, random_state=0).fit(lazy[["user", "item"]], lazy["y"])
    assert model.item_counts_.tolist() == [6] * 10
    with pytest.warns(UserWarning, match="loaded whole into memory for GrassmannImputer"):
        np.testing.assert_array_equal(GrassmannImputer().fit_transform(lazy), table)
