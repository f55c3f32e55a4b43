"""GrassmannImputer with sample_posterior: draws that keep spreads, relations and doubt."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from skgrass import GrassmannImputer

nan = np.nan


def drawer(seed=0, **parameters):
    return GrassmannImputer(sample_posterior=True, random_state=seed, **parameters)


def correlated(n, d=3):
    rng = np.random.default_rng(0)
    return (rng.normal(size=(n, 1)) + rng.normal(size=(n, d))) / np.sqrt(2)


def missing_at_random(driver):
    return np.random.default_rng(1).random(len(driver)) < expit(driver - 0.5)


@pytest.mark.parametrize("is_skewed", [False, True])
def test_draws_keep_the_means_and_the_covariance(is_skewed):
    normal = correlated(3000)
    X = np.exp(normal) if is_skewed else normal.copy()
    X[missing_at_random(normal[:, 0]), 1:] = nan
    filled = drawer().fit_transform(X)
    filled = np.log(filled) if is_skewed else filled
    assert_allclose(filled.mean(axis=0), normal.mean(axis=0), atol=0.07)
    assert_allclose(np.cov(filled.T), np.cov(normal.T), atol=0.1)


def test_fits_with_different_seeds_carry_the_doubt_about_the_mean():
    """The mean of many draws varies by the standard error of the observed mean."""
    X = np.vstack([correlated(30, 1), np.full((600, 1), nan)])
    means = [drawer(seed).fit(X[:30]).transform(X[30:]).mean() for seed in range(30)]
    assert 0.65 < np.std(means) / (np.nanstd(X) / np.sqrt(30)) < 1.5


def test_a_rare_exposure_keeps_its_risk():
    rng = np.random.default_rng(0)
    exposed = rng.random(20_000) < 0.07
    ill = rng.random(len(exposed)) < np.where(exposed, 0.3, 0.04)
    table = pd.DataFrame({"exposed": exposed, "ill": ill}, dtype="boolean")
    holes = rng.random(len(table)) < 0.4
    table.loc[holes, "exposed"] = pd.NA
    drawn = np.array([drawer(seed).fit_transform(table)[holes, 0] for seed in range(3)])
    assert_allclose((drawn * ill[holes]).sum() / drawn.sum(), 0.3, atol=0.04)
    # Even among the ill, most were not exposed.
    assert not GrassmannImputer(random_state=0).fit_transform(table)[holes, 0].any()


def test_a_line_keeps_its_slope_though_its_tail_has_few_donors():
    slopes = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(size=3000)
        y = 2 * x + rng.exponential(size=len(x))
        X = np.column_stack([x, np.where(x > 3, nan, y)])
        slopes.append(np.polyfit(*drawer(seed).fit_transform(X).T, 1)[0])
    assert_allclose(np.mean(slopes), 2, rtol=0.04)


def test_draws_have_the_zeros_and_the_whole_numbers_of_their_column():
    normal = correlated(3000)
    full = np.column_stack([normal[:, 0], normal[:, 1].clip(0), normal[:, 2].round()])
    X = full.copy()
    X[::3, 1] = X[1::3, 2] = nan
    filled = drawer().fit_transform(X)
    assert_allclose(np.mean(filled[::3, 1] == 0), np.mean(full[:, 1] == 0), atol=0.06)
    assert np.mean(filled[1::3, 2] % 1 == 0) > 0.99


@pytest.mark.parametrize("sample_posterior", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_relations_that_share_a_column_both_hold(sample_posterior, seed):
    wage, bonus, tax = np.random.default_rng(seed).lognormal([5, 3, 2], 0.5, (400, 3)).T
    X = np.column_stack([wage, bonus, wage + bonus, tax, wage + bonus - tax])
    X[np.random.default_rng(1).random(X.shape) < 0.25] = nan
    model = GrassmannImputer(sample_posterior=sample_posterior, random_state=seed)
    filled = model.fit_transform(X)
    assert_allclose(filled @ [[1, 0], [1, 0], [-1, 1], [0, -1], [0, -1]], 0, atol=0.5)
    assert filled.min() > 0


def test_levels_are_drawn_in_their_shares_and_fit_the_drawn_numbers():
    normal = correlated(3000)
    group = np.digitize(normal[:, 1], [-0.5, 1])
    size = 10 * group + normal[:, 2]
    full = pd.DataFrame(
        {"x": normal[:, 0], "it": np.array(list("abc"))[group], "size": size}
    )
    holed = full.copy()
    holed.loc[missing_at_random(normal[:, 0]), ["it", "size"]] = None
    filled = drawer().set_output(transform="pandas").fit_transform(holed)
    summaries = [
        t.groupby("it")["size"].agg(["count", "mean", "std"]) for t in (filled, full)
    ]
    assert_allclose(summaries[0]["count"], summaries[1]["count"], atol=90)
    assert_allclose(*(own[["mean", "std"]] for own in summaries), atol=0.2)


def test_draws_obey_a_collinearity_and_the_bounds():
    parts = np.exp(correlated(300))
    X = np.column_stack([parts, parts.sum(axis=1)])
    X[::5, 3] = nan
    X[1::5, :2] = nan
    filled = drawer(max_value={0: 2}).fit_transform(X)
    assert_allclose(filled[::5, 3], parts[::5].sum(axis=1), atol=0.02)
    assert filled.min() >= 0 and filled[1::5, 0].max() == 2


def test_a_wide_table_is_drawn_with_its_noise():
    full = correlated(60, 520)
    hidden = np.random.default_rng(1).random(full.shape) < 0.1
    filled = drawer().fit_transform(np.where(hidden, nan, full))
    assert_allclose(filled[hidden].std(), full[hidden].std(), rtol=0.1)


def test_a_table_gets_the_same_draws_and_single_rows_get_their_own():
    X = correlated(100)
    model = drawer().fit(X)
    X[:, 0] = nan
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), model.transform(X))
    rows = [[[nan, 1e-9 * k, 0]] for k in range(20)]
    assert np.std([model.transform(row)[0, 0] for row in rows]) > 0.4


@pytest.mark.parametrize("n_rows", [2, 3, 6])
def test_tiny_tables_are_drawn_too(n_rows):
    X = correlated(n_rows)
    X[0, 0] = nan
    for seed in range(4):
        assert np.isfinite(drawer(seed).fit_transform(X)).all()


def test_a_column_that_the_bootstrap_nearly_misses_keeps_its_scale():
    X = correlated(8, 4)
    X[3:, 0] = nan
    assert max(np.abs(drawer(seed).fit_transform(X)).max() for seed in range(12)) < 20


def test_the_choice_to_draw_belongs_to_the_fit():
    model = GrassmannImputer().fit(correlated(10)).set_params(sample_posterior=True)
    with pytest.raises(ValueError, match="sample_posterior has changed since fit"):
        model.transform(correlated(10))
