"""Run the paper's experiments, draw their figures and tabulate their numbers."""

import json
import time
from argparse import ArgumentParser, Namespace
from itertools import groupby
from pathlib import Path

from ..tiny import N_ITEMS, N_USERS
from . import data, figures, plan, results, store, theory
from .search import search, side_by_side

NEEDS_DATA = False  # Without a folder, the experiments on real data are skipped.
TINY = (
    data.Instance("pca", 100, 20, 2),
    data.Instance("karcher", 20, 10, 2),
    data.Instance("synthetic", 60, 40, 2),
    data.Instance("jester", N_ITEMS, N_USERS, 2),
    data.Instance("movielens", N_ITEMS, N_USERS, 2),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--full", action="store_true", help="add the supplement, and run 100 epochs"
    )
    parser.add_argument(
        "--jobs", type=int, default=2, help="processes, of one thread each (%(default)s)"
    )


def budgets_of(options: Namespace) -> dict[data.Instance, int]:
    """Return the epochs of each instance whose data are at hand."""
    absent = [name for name in data.REAL if data.find(name, options.data) is None]
    for name in absent:
        where = f"it is not in {options.data}" if options.data else "there is no --data"
        print(f"Skipping {name}: {where}.")
    if options.tiny:
        budgets = dict.fromkeys(TINY, 2)
    elif options.full:
        budgets = dict.fromkeys([*plan.SECTION_5, *plan.SUPPLEMENT], plan.PAPER_EPOCHS)
    else:
        budgets = plan.SECTION_5
    return {key: value for key, value in budgets.items() if key.problem not in absent}


def report(winners: list[plan.Fit], batches: list[plan.Fit], out: Path, tiny: bool) -> None:
    """Draw the figures and write results.md, from the stored fits."""
    by_problem: dict[str, list[results.Comparison]] = {}
    for instance, fits in groupby(winners, key=lambda fit: fit.instance):
        by_problem.setdefault(instance.problem, []).append(results.Comparison.of(fits, out))
    tables = []
    for problem, comparisons in by_problem.items():
        figures.problem(comparisons, out / "figures" / f"{problem}.png")
        tables += [results.table(found, found.instance.name) for found in comparisons]

    found = results.Comparison.of(batches, out)
    figures.batches(found, out / "figures" / "batch-size.png")
    tables.append(results.table(found, "Batch sizes"))

    if not (out / "theory.json").exists():
        store.write(out / "theory.json", theory.check(epochs=4 if tiny else 25))
    checks = json.loads((out / "theory.json").read_text())
    figures.checks(checks, out / "figures" / "theory.png")
    tables.append(results.theory_table(checks))
    (out / "results.md").write_text("\n\n".join(["# Results", *tables]) + "\n")


def main(options: Namespace) -> None:
    if options.jobs < 1:
        raise SystemExit(f"--jobs {options.jobs} must be at least 1.")
    began = time.perf_counter()
    out = options.out / "paper"
    budgets = budgets_of(options)
    for instance in budgets.keys() & plan.SECTION_5.keys():
        data.load(instance, options.data)  # A bad file should stop the run now.

    seconds: dict[Path, float] = {}

    def run(fits: list[plan.Fit]) -> None:
        store.run_missing(fits, options.data, out, options.jobs)
        for fit in fits:
            seconds[store.path_of(fit, out)] = store.read(fit, out)["cpu"]

    def merit(fit: plan.Fit) -> tuple[float, ...]:
        return results.Curve.of(fit, out).merit

    searches = (
        search(candidates[:2] if options.tiny else candidates, merit)
        for instance, epochs in budgets.items()
        for candidates in plan.grids(instance, epochs)
    )
    winners = side_by_side(searches, run)
    batches = list(plan.batch_study(winners[0]))  # That is R-SVRG, fixed, on PCA.
    run(batches)
    report(winners, batches, out, options.tiny)
    print(f"The {len(seconds)} fits took {sum(seconds.values()) / 60:.1f} CPU-minutes.")
    print(f"Done in {(time.perf_counter() - began) / 60:.1f} minutes: see {out}.")
