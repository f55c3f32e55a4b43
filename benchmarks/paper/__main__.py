"""Run the paper's experiments, draw their figures and tabulate their numbers."""

import argparse
import json
import time
from itertools import groupby
from pathlib import Path

from . import data, figures, plan, results, store, theory
from .search import search, side_by_side


def parse(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, help="folder with jester-data-1.* and ml-1m or ml-1m.zip")
    add(
        "--out",
        type=Path,
        default=Path("build/paper"),
        help="folder for the results; fits found there are not run again (%(default)s)",
    )
    add("--full", action="store_true", help="add the supplement, and run 100 epochs")
    add("--jobs", type=int, default=2, help="processes, of one thread each (%(default)s)")
    args = parser.parse_args(argv)
    if args.data and not args.data.is_dir():
        parser.error(f"--data {args.data} is not a folder.")
    if args.jobs < 1:
        parser.error(f"--jobs {args.jobs} must be at least 1.")
    return args


def report(winners: list[plan.Fit], batches: list[plan.Fit], out: Path) -> None:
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
        store.write(out / "theory.json", theory.check())
    checks = json.loads((out / "theory.json").read_text())
    figures.checks(checks, out / "figures" / "theory.png")
    tables.append(results.theory_table(checks))
    (out / "results.md").write_text("\n\n".join(["# Results", *tables]) + "\n")


def main(argv: list[str] | None = None) -> None:
    args, began = parse(argv), time.perf_counter()
    absent = [name for name in data.REAL if data.find(name, args.data) is None]
    for name in absent:
        where = f"it is not in {args.data}" if args.data else "no --data folder was given"
        print(f"Skipping {name}: {where}.")
    budgets = plan.SECTION_5
    if args.full:
        budgets = dict.fromkeys([*plan.SECTION_5, *plan.SUPPLEMENT], plan.PAPER_EPOCHS)
    budgets = {key: value for key, value in budgets.items() if key.problem not in absent}
    for instance in budgets.keys() & plan.SECTION_5.keys():
        data.load(instance, args.data)  # A bad file should stop the run now.

    seconds: dict[Path, float] = {}

    def run(fits: list[plan.Fit]) -> None:
        store.run_missing(fits, args.data, args.out, args.jobs)
        for fit in fits:
            seconds[store.path_of(fit, args.out)] = store.read(fit, args.out)["cpu"]

    searches = (
        search(candidates, lambda fit: results.Curve.of(fit, args.out).merit)
        for instance, epochs in budgets.items()
        for candidates in plan.grids(instance, epochs)
    )
    winners = side_by_side(searches, run)
    run(batches := list(plan.batch_study(winners[0])))  # That is R-SVRG, fixed, on PCA.
    report(winners, batches, args.out)
    print(f"The {len(seconds)} fits took {sum(seconds.values()) / 60:.1f} CPU-minutes.")
    print(f"Done in {(time.perf_counter() - began) / 60:.1f} minutes: see {args.out}.")


if __name__ == "__main__":
    main()
