"""The check of accuracy against its baseline. `.ci/run` runs the benchmarks themselves."""

import json
import math

import pytest

from benchmarks import baseline, check
from benchmarks.__main__ import run
from benchmarks.baseline import NDCG, RMSE, Figure, Metric, compare

# A stored value, and then a worse one, a better one, and one within the tolerance.
DIRECTIONS = {
    "RMSE": (0.9, 0.905, 0.895, 0.901),
    "NDCG": (0.3, 0.295, 0.305, 0.299),
    "ACCURACY": (0.9, 0.8875, 0.9125, 0.898),
    "RAND_INDEX": (0.6, 0.58, 0.62, 0.595),
    "COVERAGE": (0.91, 0.92, 0.9, 0.89),
    "RELATIVE_ERROR": (1e-6, 2e-6, 1e-7, 1.05e-6),
    "VARIANCE_GAP": (1e-3, 2e-3, 5e-4, 1.05e-3),
    "RANK_ERROR": (1, 2, 0, 1.2),
    "EPOCHS": (10, 13, 7, 11),
}
METRICS = [name for name, value in vars(baseline).items() if isinstance(value, Metric)]


@pytest.mark.parametrize("name", METRICS)
def test_each_metric_knows_which_way_is_worse(name):
    stored, *values = DIRECTIONS[name]
    values += [math.nan, math.inf]
    verdicts = [getattr(baseline, name).judge(stored, value) for value in values]
    assert verdicts == ["worse", "better", "same", "worse", "worse"]


def test_intervals_can_be_too_narrow_as_well_as_too_wide():
    assert baseline.COVERAGE.judge(0.9, 0.88) == "worse"
    assert baseline.COVERAGE.judge(0.9, 0.92) == "worse"


def test_errors_at_the_level_of_rounding_are_all_the_same():
    assert baseline.RELATIVE_ERROR.judge(1e-15, 1e-11) == "same"
    assert baseline.VARIANCE_GAP.judge(1e-16, 1e-12) == "same"


def test_two_figures_cannot_share_a_name():
    with pytest.raises(ValueError, match="Two figures"):
        list(compare({}, [Figure("a", RMSE, 1), Figure("a", RMSE, 2)]))


STORED = {"ratings": {"a: RMSE": 1.0, "b: RMSE": 2.0}, "lists": {"a: NDCG@10": 0.3}}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Return a function that runs the check on given errors, and gives its exit status."""
    monkeypatch.setattr(check, "BASELINE", tmp_path / "baseline.json")
    check.BASELINE.write_text(json.dumps(STORED))

    def command(errors, *arguments, source=("--data", str(tmp_path))):
        parts = {
            "ratings": lambda _: [Figure(name, RMSE, x) for name, x in errors.items()],
            "lists": lambda _: [Figure("a", NDCG, 0.3)],
        }
        monkeypatch.setattr(check, "PARTS", parts)
        try:
            run("check", [*source, *arguments])
        except SystemExit as stop:
            return stop.code
        return 0

    return command


@pytest.mark.parametrize(
    ("errors", "status", "line"),
    [
        ({"a": 1, "b": 2}, 0, "3 same"),
        ({"a": 0.5, "b": 2}, 0, "| ratings | a: RMSE | 1 | 0.5 | better |"),
        ({"a": 0.5, "b": 2.1}, 1, "| ratings | b: RMSE | 2 | 2.1 | worse |"),
        ({"a": 1}, 1, "| ratings | b: RMSE | 2 |  | missing |"),
        ({"a": 1, "b": 2, "c": 3}, 0, "| ratings | c: RMSE |  | 3 | new |"),
    ],
)
def test_only_a_worse_or_missing_figure_fails(command, capsys, errors, status, line):
    assert command(errors) == status
    assert line in capsys.readouterr().out.splitlines()
    assert json.loads(check.BASELINE.read_text()) == STORED


def test_one_group_is_checked_without_the_others(command):
    assert command({"a": 9}, "--only", "lists") == 0


def test_storing_one_group_keeps_the_others(command):
    errors = {"a": 1.5, "b": 2, "c": 3}
    assert command(errors, "--only", "ratings", "--store") == 0
    ratings = {"a: RMSE": 1.5, "b: RMSE": 2, "c: RMSE": 3}
    assert json.loads(check.BASELINE.read_text()) == STORED | {"ratings": ratings}
    assert command(errors) == 0


@pytest.mark.parametrize("errors", [{"a": 1}, {"a": 1, "b": math.nan}])
def test_storing_never_loses_a_figure(command, errors):
    assert "Nothing is stored, because 'b: RMSE'" in command(errors, "--store")
    assert json.loads(check.BASELINE.read_text()) == STORED


def test_tiny_data_never_replace_the_baseline(command):
    assert command({"a": 5, "b": 5}, "--store", source=["--tiny"]) == 0
    assert json.loads(check.BASELINE.read_text()) == STORED


def test_every_group_has_a_stored_baseline():
    stored = json.loads(check.BASELINE.read_text())
    assert {group for group, figures in stored.items() if figures} == set(check.PARTS)
