"""Run the paper's experiments, draw their figures and tabulate their numbers."""

import argparse
import json
import time
from pathlib import Path

from . import data, figures, plan, results, store, theory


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
    add("--full", action="store_true", help="run the paper's whole grid, for 100 epochs")
    add("--jobs", type=int, default=2, help="processes, of one thread each (%(default)s)")
    args = parser.parse_args(argv)
    if args.data and not args.data.is_dir():
        parser.error(f"--data {args.data} is not a folder.")
    if args.jobs < 1:
        parser.error(f"--jobs {args.jobs} must be at least 1.")
    return args


def report(experiments: list[plan.Experiment], full: bool, out: Path) -> None:
    """Draw the figures and write results.md, from the stored fits."""
    by_problem: dict[str, list[results.Comparison]] = {}
    for e in experiments:
        found = results.best_tuned(plan.comparison(e, full), plan.budget(e, full), out)
        by_problem.setdefault(e.instance.problem, []).append(found)
    tables = []
    for problem, comparisons in by_problem.items():
        figures.problem(comparisons, out / "figures" / f"{problem}.png")
        tables += [results.table(found, found.instance.name) for found in comparisons]

    budget = plan.budget(plan.BATCH_STUDY, full)
    found = results.best_tuned(plan.batch_study(full), budget, out)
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
    experiments = [e for e in plan.EXPERIMENTS if e.instance.problem not in absent]
    for experiment in experiments:
        if experiment.main:  # A bad file should stop the run now, not minutes into it.
            data.load(experiment.instance, args.data)

    fits = [fit for e in experiments for fit in plan.comparison(e, args.full)]
    fits += plan.batch_study(args.full)
    store.run_missing(fits, args.data, args.out, args.jobs)
    report(experiments, args.full, args.out)
    files = {store.path_of(fit, args.out): fit for fit in fits}
    seconds = sum(store.read(fit, args.out)["cpu"] for fit in files.values())
    print(f"The {len(files)} fits took {seconds / 60:.1f} CPU-minutes.")
    print(f"Done in {(time.perf_counter() - began) / 60:.1f} minutes: see {args.out}.")


if __name__ == "__main__":
    main()
