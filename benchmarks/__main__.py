"""Run a benchmark. `python -m benchmarks NAME --help` lists its options.

A benchmark is a module with `PARTS`, which names functions of the parsed options, or
with a `main(options)`. It may also have `add_arguments(parser)`, and `NEEDS_DATA = False`.
"""

import argparse
import warnings
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

# Only the chosen module is imported, so only its peers need to be installed.
BENCHMARKS = {
    "check": ("check", "say which accuracy figures are worse than their baseline"),
    "lists": ("lists", "top-ten lists, beside ALS and EASE"),
    "logs": ("logs", "lists from logs with a clock, repeats or niches; their cost"),
    "ratings": ("ratings", "the accuracy of RatingRegressor"),
    "completion": ("completion", "the accuracy of completion, also on a stream"),
    "recovery": ("recovery", "noiseless matrices from few cells"),
    "tables": ("tables", "completion of real tables in mixed units"),
    "outliers": ("outliers", "completion with gross errors, and with known errors"),
    "impute": ("impute.run", "the imputer, beside those of scikit-learn"),
    "jobs": ("jobs", "lists for many users; classifying and clustering sets of images"),
    "speed": ("speed.run", "time and memory, beside other libraries"),
    "solvers": ("solvers", "R-SVRG beside R-SD on many ratings"),
    "twelve": ("twelve", "each solver on each core estimator"),
    "large": ("large", "data that outgrow memory or one machine"),
    "loading": ("loading", "load_movielens beside pandas.read_csv"),
    "paper": ("paper.run", "the paper's experiments"),
}


def parse(name: str, module: ModuleType, arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        f"python -m benchmarks {name}", description=module.__doc__
    )
    source = parser.add_mutually_exclusive_group(
        required=getattr(module, "NEEDS_DATA", True)
    )
    source.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="the data sets that doc/measurements.md lists",
    )
    source.add_argument(
        "--tiny",
        action="store_true",
        help="run once on small data, to see that it works, and keep no file",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("build"),
        metavar="FOLDER",
        help="where pictures and stored fits go (%(default)s)",
    )
    if hasattr(module, "PARTS"):
        parts = list(module.PARTS)
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    if hasattr(module, "add_arguments"):
        module.add_arguments(parser)
    options = parser.parse_args(arguments)
    if options.data and not options.data.is_dir():
        parser.error(f"--data {options.data} is not a folder.")
    return options


def run(name: str, arguments: list[str]) -> None:
    module = import_module(f".{BENCHMARKS[name][0]}", __package__)
    options = parse(name, module, arguments)
    with TemporaryDirectory() as scratch, warnings.catch_warnings():
        if options.tiny:
            from . import tiny

            options.data = tiny.write_data(Path(scratch, "data"))
            options.out = Path(scratch)
        if hasattr(module, "main"):
            module.main(options)
        else:
            for part in options.only:
                module.PARTS[part](options)


def main() -> None:
    summaries = [f"  {name:12}{summary}" for name, (_, summary) in BENCHMARKS.items()]
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__.splitlines()[0],
        epilog="\n".join(["names:", *summaries, f"  {'all':12}each of these in turn"]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=[*BENCHMARKS, "all"], metavar="NAME")
    parser.add_argument("options", nargs=argparse.REMAINDER, help="those of the benchmark")
    chosen = parser.parse_args()
    if chosen.name != "all":
        run(chosen.name, chosen.options)
        return
    for name in BENCHMARKS:
        print(f"\n# {name}", flush=True)
        run(name, chosen.options)


if __name__ == "__main__":
    main()
