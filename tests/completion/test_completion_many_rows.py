"""On many rows, completion starts from a sample, and R-SVRG begins with a warm-up."""

import numpy as np
import pytest
from cases import unconverged
from scipy import sparse

from benchmarks.data import EXACT_RANK, exact
from skgrass import GrassmannMatrixCompletion
from skgrass._completion import data, objective
from skgrass._completion.bayes import problem, stopping
from skgrass._grassmann import warmup
from skgrass._rows import Block

N = 24_000
D = 60
RANK = 3
NOISE = 0.3

pytestmark = unconverged


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(data, "_FEWEST_IN_A_SAMPLE", 5000)


@pytest.fixture(scope="module")
def table():
    """The rows are sorted by a taste, and only 40 of them rate the last column."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(N, RANK))
    truth = A[np.argsort(A[:, 0])] @ rng.normal(size=(RANK, D))
    seen = rng.random((N, D)) < 0.25
    seen[:, -1] = np.isin(np.arange(N), rng.choice(N, 40))
    values = truth + NOISE * rng.normal(size=(N, D))
    return sparse.csr_array((values[seen], seen.nonzero()), (N, D)), truth


def fit(X, **options):
    return GrassmannMatrixCompletion(RANK, random_state=0, **options).fit(X)


def errors(model, X, truth):
    return np.sqrt(np.mean((model.predict(X[::10]) - truth[::10]) ** 2, axis=0))


def test_the_warm_up_gains_more_than_the_pass_that_it_replaces(table):
    X, truth = table
    warmed = fit(X, solver="rsvrg", max_iter=2)
    plain = fit(X, solver="rsvrg", max_iter=1, sgd_warmup=False)
    assert warmed.history_["grad_evals"][-1] < plain.history_["grad_evals"][-1] + 0.5
    assert errors(warmed, X, truth)[:-1].mean() < errors(plain, X, truth)[:-1].mean()


def test_the_first_epoch_reads_the_rows_once_and_ends_on_all(table, monkeypatch):
    X = table[0]
    read = objective.read_tile
    rows = []

    def counted(X, index, *more):
        rows.append(len(index))
        return read(X, index, *more)

    def noted(self, evaluation):
        snapshots.append(evaluation.n_rows)
        return after_epoch(self, evaluation)

    after_epoch = problem.BayesianProblem.after_epoch
    snapshots = []
    monkeypatch.setattr(problem.BayesianProblem, "after_epoch", noted)
    monkeypatch.setattr(objective, "read_tile", counted)
    model = fit(X, solver="rsvrg", max_iter=1)
    history = model.history_
    assert N < sum(rows) < 1.3 * N
    assert history["grad_evals"][0] < 0.3
    assert snapshots[0] < N / 8 and snapshots[1:] == [N]


@pytest.mark.parametrize(
    "options", [{}, {"solver": "rsd"}, {"alpha": 0.0}, {"pattern_components": 2}], ids=str
)
def test_a_column_that_the_sample_misses_is_learned(table, options):
    X, truth = table
    found = errors(fit(X, **{"solver": "rsvrg"} | options), X, truth)
    assert found[:-1].mean() < 0.6 * NOISE and found[-1] < 0.25 * truth[:, -1].std()


def test_batches_grow_where_rows_abound(table, monkeypatch):
    costs = problem.completion_costs
    monkeypatch.setattr(problem, "completion_costs", lambda *given: costs(*given[:2], 0))
    history = fit(table[0], solver="rsvrg", tol=0.0, max_iter=2).history_
    in_batches = (np.diff(history["grad_evals"])[0] - 1) / 2 * N
    ratings = in_batches / history["inner_steps"][1] * table[0].nnz / N
    assert ratings / (D * (RANK + 1)) == pytest.approx(20, rel=0.05)


def test_a_stop_after_the_slope_collapses_loses_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(3000, RANK)) @ rng.normal(size=(RANK, 300))
    X = np.where(
        rng.random(truth.shape) < 0.5, truth + rng.normal(size=truth.shape), np.nan
    )
    early = fit(X, solver="rsd")
    monkeypatch.setattr(stopping, "_SLOPE_DROP", np.inf)
    late = fit(X, solver="rsd")
    assert early.n_iter_ < late.n_iter_
    assert errors(early, X, truth).mean() < 1.001 * errors(late, X, truth).mean()


@pytest.mark.parametrize("noise", [0.01, 0.0])
def test_the_fit_goes_on_while_the_noise_is_still_falling(noise):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(30_000, 2)) @ rng.normal(size=(2, 6))
    X = truth + noise * rng.normal(size=truth.shape)
    X[np.arange(len(X)), rng.integers(6, size=len(X))] = np.nan
    model = GrassmannMatrixCompletion(2, random_state=0).fit(X)
    assert model.noise_variance_**0.5 == pytest.approx(noise, rel=0.05, abs=1e-5)


@pytest.mark.parametrize("kept", [0, 1])
def test_samples_and_batches_without_ratings_do_no_harm(table, monkeypatch, kept):
    X, truth = table
    lengths = np.zeros((N, 2), int)
    lengths[:, kept] = np.diff(X.indptr)
    spaced = sparse.csr_array((X.data, X.indices, np.r_[0, lengths.cumsum()]), (2 * N, D))
    monkeypatch.setattr(Block, "sample", lambda self, *_: self.take(slice(0, None, 50)))
    assert errors(fit(spaced, solver="rsvrg"), X, truth)[:-1].mean() < 0.6 * NOISE


def test_a_first_epoch_that_diverges_is_rejected(table, monkeypatch):
    def diverge(*_):
        raise np.linalg.LinAlgError

    X, truth = table
    monkeypatch.setattr(warmup, "rsgd", diverge)
    assert errors(fit(X, solver="rsvrg"), X, truth)[:-1].mean() < 0.6 * NOISE


def test_rows_of_few_cells_do_not_draw_the_start_to_single_columns():
    split = exact(20_000, 400, oversampling=2)
    model = GrassmannMatrixCompletion(EXACT_RANK, random_state=0).fit(split.train)
    guesses = model.predict_entries(split.train, split.rows, split.cols)
    assert np.abs(guesses - split.values).max() < 1e-6
    assert model.history_["grad_evals"][-1] < 50


@pytest.mark.parametrize(("noise", "solver"), [(0, "rsd"), (4, "rsvrg")])
def test_auto_takes_rsvrg_only_under_much_noise(noise, solver):
    X = exact(50_000, 100, oversampling=6).train
    X.data += noise * np.random.default_rng(0).normal(size=X.nnz)
    model = GrassmannMatrixCompletion(EXACT_RANK, max_iter=1, random_state=0)
    assert model.fit(X).solver_ == solver
