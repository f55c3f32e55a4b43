"""Measure our accuracy, without the peers, and compare it with the stored baseline.

The exit status is 1 if a figure is worse or could not be measured.
"""

import json
import math
import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from . import completion, jobs, lists, logs, ratings
from .baseline import Comparison, compare
from .harness import header, row
from .impute import accuracy as impute
from .speed import pca

PARTS = {
    "lists": lists.figures,
    "logs": logs.figures,
    "ratings": ratings.figures,
    "completion": completion.figures,
    "streams": completion.stream_figures,
    "impute": impute.figures,
    "subspaces": jobs.figures,
    "pca": pca.figures,
}
BASELINE = Path(__file__).with_name("baseline.json")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--store", action="store_true", help="make these figures the new baseline"
    )


def main(options: Namespace) -> None:
    # Figures of tiny data have no baseline, and must never replace the real one.
    path = options.out / BASELINE.name if options.tiny else BASELINE
    storing = options.store or options.tiny
    baseline = {} if storing and not path.exists() else json.loads(path.read_text())

    header(
        "Figures that differ from the baseline", "Group", "Figure", "Was", "Is", "Verdict"
    )
    groups: dict[str, list[Comparison]] = {}
    for group in options.only:
        groups[group] = list(compare(baseline.get(group, {}), PARTS[group](options)))
        for name, verdict, stored, value in groups[group]:
            if verdict != "same":
                row(group, name, _shown(stored), _shown(value), verdict)
    counts = Counter(each.verdict for found in groups.values() for each in found)
    print("\n" + ", ".join(f"{count} {verdict}" for verdict, count in counts.items()))

    if storing:
        store(path, baseline, groups)
    elif counts["worse"] or counts["missing"]:
        sys.exit(1)


def store(
    path: Path, baseline: dict[str, dict[str, float]], groups: dict[str, list[Comparison]]
) -> None:
    """Replace the groups that were measured, and keep the others."""
    updated = dict(baseline)
    for group, found in groups.items():
        updated[group] = {}
        for name, _, _, value in found:
            if value is None:
                sys.exit(
                    f"Nothing is stored, because {name!r} was not measured. Supply its "
                    f"data, or delete it from {path}."
                )
            if not math.isfinite(value):
                sys.exit(f"Nothing is stored, because {name!r} is {value}.")
            updated[group][name] = float(f"{value:.6g}")
    path.write_text(json.dumps(updated, indent=2) + "\n")
    print(f"Stored in {path}.")


def _shown(value: float | None) -> str:
    return "" if value is None else f"{value:.5g}"
