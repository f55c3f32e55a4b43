"""Successive halving: all candidates get a short run, and the better half a longer one."""

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace

from .plan import SEEDS, Fit

_RUNGS = (8, 4, 2)  # The budget is divided by these.

Merit = Callable[[Fit], tuple[float, ...]]  # of a fit that has been run; less is better
Search = Generator[list[Fit], None, list[Fit]]


def search(candidates: list[Fit], merit: Merit) -> Search:
    """Yield the fits that must be run next. Return the winner, once for each seed."""
    epochs = candidates[0].epochs
    for divisor in _RUNGS if len(candidates) > 1 else ():
        short = [replace(fit, epochs=max(epochs // divisor, 1)) for fit in candidates]
        yield short
        candidates = sorted(short, key=merit)[: math.ceil(len(short) / 2)]
    best = replace(candidates[0], epochs=epochs)
    yield [best]
    # Short runs favour long steps, and with them R-SVRG over R-SGD. So shorter steps are
    # tried on the whole budget, for as long as they do better.
    while best.unit > 1:
        shorter = replace(best, unit=best.unit - 1)
        yield [shorter]
        if merit(shorter) >= merit(best):
            break
        best = shorter
    repeats = [replace(best, seed=seed) for seed in SEEDS]
    yield repeats
    return repeats


def side_by_side(searches: Iterable[Search], run: Callable[[list[Fit]], None]) -> list[Fit]:
    """Advance all searches together, so that each round has work for every core."""
    going = dict(enumerate(searches))
    results = {}
    while going:
        wanted = []
        for number, one in list(going.items()):
            try:
                wanted += next(one)
            except StopIteration as end:
                results[number] = end.value
                del going[number]
        run(wanted)
    return [fit for number in sorted(results) for fit in results[number]]
