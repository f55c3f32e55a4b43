"""The solvers in the paper's setting, against its transcription on the same row draws."""

from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pytest
import reference
from cases import RIDGE, TRUTH, angle
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass._grassmann.point import Point, Tangent
from skgrass._rows import Block
from skgrass.datasets import make_subspaces
from skgrass.metrics import geodesic_distance

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

N = 40
D = 12
RANK = 3
BATCH = 10
STEPS = 5 * N // BATCH


@dataclass
class Setting:
    kind: type
    options: dict
    gradient: object
    data: np.ndarray
    start: np.ndarray
    epochs: list = field(default_factory=list)  # for each, (rows drawn, basis after) pairs

    def fit(self, **options):
        fixed = {"init": self.start, "tol": 0.0, "max_iter": 3, "random_state": 0}
        model = self.kind.as_in_paper(RANK, **fixed | self.options | options).fit(self.data)
        return (
            model,
            model.mean_ if self.kind is GrassmannKarcherMean else model.components_.T,
        )

    def draws(self, epoch):
        return [rows for rows, _ in self.epochs[epoch]]

    def rsvrg(self, epoch, snapshot, eta):
        # The first step does not depend on its batch, so the package draws none for it.
        batches = [np.arange(BATCH), *self.draws(epoch)]
        assert len(batches) == STEPS
        return reference.rsvrg_epoch(self.gradient, self.data, snapshot, eta, batches)


@pytest.fixture(params=["pca", "completion", "karcher"])
def setting(request, monkeypatch):
    rng = np.random.default_rng(0)
    X = 3 * rng.normal(size=(N, RANK)) @ rng.normal(size=(RANK, D)) + rng.normal(
        size=(N, D)
    )
    start = np.linalg.qr(rng.normal(size=(D, RANK)))[0]
    if request.param == "pca":
        parts = (
            StochasticPCA,
            {"step_size": 1e-3},
            reference.pca_gradient,
            X,
        )
    elif request.param == "completion":
        X[rng.random(X.shape) < 0.2] = np.nan
        options = {"step_size": 1e-3}
        parts = GrassmannMatrixCompletion, options, reference.completion_gradient, X
    else:
        X = make_subspaces(N, D, rank=RANK, spread=1.0, random_state=0)
        parts = GrassmannKarcherMean, {"step_size": 0.05}, reference.karcher_gradient, X
    setting = Setting(*parts, start)
    fold = Block.fold

    def recording_fold(self, step, state, batches, rng):
        def recorded(state, batch):
            state = step(state, batch)
            setting.epochs[-1].append((batch.index, getattr(state, "point", state).basis))
            return state

        setting.epochs.append([])
        return fold(self, recorded, state, batches, rng)

    monkeypatch.setattr(Block, "fold", recording_fold)
    return setting


@pytest.mark.parametrize(
    ("schedule", "decays"),
    [("fixed", [0, 0, 0]), ("decay", [0, 1, 2]), ("hybrid", [0, 1, 1])],
)
def test_rsvrg_follows_algorithm_1_step_for_step(setting, schedule, decays):
    model, basis = setting.fit(step_schedule=schedule, step_decay=50, hybrid_epochs=1)
    first = setting.options["step_size"]
    U = setting.start
    for epoch, decay in enumerate(decays):
        eta = first / (1 + first * 50 * decay)
        *_, U = iterates = setting.rsvrg(epoch, U, eta)
        for expected, (_, actual) in zip(iterates[1:], setting.epochs[epoch], strict=True):
            assert geodesic_distance(expected, actual) < 1e-9
        norm = np.linalg.norm(reference.mean_gradient(setting.gradient, U, setting.data))
        assert model.history_["grad_norm"][epoch] == pytest.approx(norm, rel=1e-6)
        assert model.history_["step_size"][epoch] == pytest.approx(eta)
    assert (
        geodesic_distance(basis, U) < 1e-9 < 0.5 < geodesic_distance(basis, setting.start)
    )
    assert model.history_["inner_steps"].tolist() == [STEPS - 1] * 3
    assert_allclose(np.diff(model.history_["grad_evals"]), 1 + 2 * (STEPS - 1) * BATCH / N)


def test_rsvrg_plus_starts_with_an_epoch_of_rsgd(setting):
    _, basis = setting.fit(sgd_warmup=True, max_iter=2)
    eta = setting.options["step_size"]
    assert len(setting.draws(0)) == STEPS
    U = reference.rsgd_epoch(
        setting.gradient, setting.data, setting.start, eta, setting.draws(0)
    )
    assert geodesic_distance(basis, setting.rsvrg(1, U, eta)[-1]) < 1e-9


def test_rsgd_follows_its_transcription(setting):
    _, basis = setting.fit(solver="rsgd")
    U = setting.start
    eta = setting.options["step_size"]
    for epoch in range(3):
        U = reference.rsgd_epoch(
            setting.gradient, setting.data, U, eta, setting.draws(epoch)
        )
    assert geodesic_distance(basis, U) < 1e-9


def test_grouse_is_rsgd_on_single_rows(setting):
    _, basis = setting.fit(solver="grouse", batch_size=1, epoch_size=1, max_iter=1)
    eta = setting.options["step_size"]
    U = reference.rsgd_epoch(
        setting.gradient, setting.data, setting.start, eta, setting.draws(0)
    )
    assert geodesic_distance(basis, U) < 1e-9


def test_grouse_follows_its_transcription_step_for_step(setting):
    model, _ = setting.fit(solver="grouse", batch_size=1, epoch_size=1, max_iter=2)
    karcher = setting.kind is GrassmannKarcherMean
    step = reference.karcher_grouse_step if karcher else reference.grouse_step
    U = setting.start
    for (row,), actual in [*setting.epochs[0], *setting.epochs[1]]:
        U = step(U, setting.data[row], setting.options["step_size"])
        assert geodesic_distance(U, actual) < 1e-9
    assert model.history_["inner_steps"].tolist() == [N, N]


def test_rsd_follows_its_transcription_step_for_step(setting):
    loss = getattr(reference, setting.gradient.__name__.replace("gradient", "loss"))
    first = 3000 * setting.options["step_size"]
    U = setting.start
    trials = 0
    for epoch in range(1, 7):
        U, eta = reference.rsd_step(loss, setting.gradient, setting.data, U, first)
        trials += 1 + np.log2(first / eta)
        model, basis = setting.fit(solver="rsd", step_size=first, max_iter=epoch)
        assert geodesic_distance(basis, U) < 1e-8
        assert model.history_["step_size"][-1] == eta
        assert model.history_["grad_evals"][-1] == trials
        U = basis  # Steps this long would magnify the rounding of the last.
    assert trials > 6 and not model.history_["inner_steps"].any()


def test_a_random_snapshot_is_one_of_the_iterates(setting):
    chosen = set()
    for seed in range(4):
        _, basis = setting.fit(snapshot="random", max_iter=1, random_state=seed)
        iterates = setting.rsvrg(seed, setting.start, setting.options["step_size"])
        distances = [geodesic_distance(basis, U) for U in iterates]
        assert min(distances) < 1e-9
        chosen.add(np.argmin(distances))
    assert len(chosen) > 1


def test_the_mean_snapshot_is_near_the_karcher_mean_of_the_iterates(setting):
    _, basis = setting.fit(snapshot="mean", max_iter=1)
    iterates = setting.rsvrg(0, setting.start, setting.options["step_size"])
    gradient = reference.mean_gradient(reference.karcher_gradient, basis, iterates)
    assert np.linalg.norm(gradient) < 0.02 * geodesic_distance(basis, iterates[-1])


def test_an_automatic_step_backs_off_when_the_loss_rises():
    model = StochasticPCA(3, solver="rsgd", batch_size=2, max_iter=20, random_state=0)
    history = model.set_params(precondition=False).fit(load_digits().data[:300]).history_
    stayed = np.flatnonzero(np.diff(history["loss"])[:-1] == 0) + 1
    assert (np.diff(history["loss"]) <= 0).all() and len(stayed)
    assert_allclose(history["step_size"][stayed + 1], history["step_size"][stayed] / 2)


@pytest.mark.parametrize("value", [np.inf, 1e12])
@pytest.mark.parametrize("solver", ["rsgd", "rsvrg", "rsd"])
def test_an_automatic_step_backs_off_from_an_epoch_that_blows_up(
    solver, value, monkeypatch
):
    X = RIDGE.data()
    retract = Point.retract
    calls = count()

    def wild(self, xi):
        if next(calls) == 1:
            xi = Tangent(xi.horizontal * value, xi.euclidean + value)
        return retract(self, xi)

    monkeypatch.setattr(Point, "retract", wild)
    model = RIDGE.make(solver=solver, init="random", max_iter=40).fit(X)
    assert angle(model.components_.T, TRUTH) < 0.05
