"""What a fitted model puts in the holes: a number, or the position of a level.

A collinearity, such as a total beside all its parts, settles some holes. A warp would break
such a relation, and a mixture could not follow it to new values. So the plain Gaussian
alone fills those holes, and no plausible range holds it back.
"""

import zlib

import numpy as np

from .._linalg.tiles import row_slices
from .._rows.threads import Threads
from .encoding import nearest
from .limits import allowed_levels
from .members import Discriminant
from .mixture.model import Mixture, draw_places
from .model import ImputerModel
from .tables.table import Table, as_numbers

Priors = dict[int, np.ndarray]  # a weight for each level, by column
# The standardised values of the missing quantities row by row, and each column's levels.
Filling = tuple[np.ndarray, dict[int, np.ndarray]]

# These are variances that are left of a standardised cell. An exact relation settles every
# hole, and a close one those that it puts beyond the plausible range.
_EXACT = 1e-3
_CLOSE = 2e-2
_USUAL_DISTANCE = 10.0  # The squared distance of a usual row is less, for each cell.


def guess(table: Table, model: ImputerModel, threads: Threads) -> np.ndarray:
    """Return an array like the table, whose holes have their guesses."""
    encoding = model.encoding
    Z = encoding.encode(table)
    np.clip(Z, -1e100, 1e100, out=Z)  # Then no square overflows.
    allowed = {j: allowed_levels(v, model.bounds[:, j]) for j, v in encoding.levels.items()}
    priors = {j: encoding.levels[j].counts * allowed[j] for j in encoding.codes}

    # A column that no model covers keeps its mean, or its most frequent level.
    out = np.tile(encoding.mean, (len(Z), 1))
    for j, prior in priors.items():
        out[:, j] = prior.argmax()
    if model.ensemble.members:
        has_holes = table.missing.any(axis=0)
        priors = {
            j: prior
            for j, prior in priors.items()
            if encoding.codes[j].size and has_holes[j]
        }
        _fill(out, table.missing, Z, model, priors, threads)

    is_coded = np.isin(np.arange(out.shape[1]), list(encoding.codes))
    low, high = np.where(is_coded, [[-np.inf], [np.inf]], model.bounds)
    np.clip(out, low, high, out=out)

    # Levels that were modelled as a quantity get the nearest one that is allowed.
    for j in encoding.levels.keys() - encoding.codes.keys():
        choices = np.flatnonzero(allowed[j])
        numbers = as_numbers(encoding.levels[j].values[choices])
        out[:, j] = choices[nearest(numbers, out[:, j])]
    return out


def _fill(
    out: np.ndarray,
    missing: np.ndarray,
    Z: np.ndarray,
    model: ImputerModel,
    priors: Priors,
    threads: Threads,
) -> None:
    """Write into `out` what the observed cells of each row say about its holes."""
    encoding = model.encoding
    quantities = encoding.quantities
    low, high = encoding.standardized(model.fences)
    plausible = encoding.standardized(model.plausible)
    rng = None
    if model.seed is not None:
        # The same table gets the same draws, and rows that come one by one get their own.
        rng = np.random.default_rng([model.seed, zlib.crc32(np.nan_to_num(Z, nan=-9.5))])

    members, weights, _ = model.ensemble
    if rng is not None:
        priors = {j: _corrected(prior, j, model) for j, prior in priors.items()}
    discriminants = [
        member.discriminants(encoding, priors if weight else {})
        for member, weight in zip(members, weights[1], strict=True)
    ]

    holed = np.flatnonzero(missing.any(axis=1))
    width = Z.shape[1] + sum(map(len, priors.values())) // 4
    for tile in row_slices(len(holed), width):
        rows = holed[tile]
        holes = missing[rows]
        tame = np.where((Z[rows] < low) | (Z[rows] > high), np.nan, Z[rows])
        if rng is None:
            values, levels = _best(tame, holes, model, discriminants, threads)
        else:
            values, levels = _drawn(tame, holes, model, discriminants[0], rng, threads)

        at, places = np.nonzero(holes[:, quantities])
        columns = quantities[places]
        mean = encoding.mean[columns]
        scale = encoding.scale[columns]
        # This is in the table's own units, so that no rounding takes a guess past a limit.
        values = np.clip(mean + scale * values, *model.plausible[:, columns])
        if model.ensemble.collinear is not None:
            settled = _settled(model.ensemble.collinear, Z[rows], plausible, rng)
            exact = settled[at, encoding.starts[columns]]
            values = np.where(np.isnan(exact), values, mean + scale * exact)
        out[rows[at], columns] = values
        for j, chosen in levels.items():
            out[rows[holes[:, j]], j] = chosen


def _best(
    Z: np.ndarray,
    holes: np.ndarray,
    model: ImputerModel,
    discriminants: list[dict[int, Discriminant]],
    threads: Threads,
) -> Filling:
    """Return the blended means of the quantities, and the most probable levels."""
    limits = model.encoding.standardized(model.plausible)
    members, weights, _ = model.ensemble
    values = np.zeros(np.count_nonzero(holes[:, model.encoding.quantities]))
    chances: dict[int, np.ndarray] = {}
    for k, (of_numbers, of_levels) in enumerate(weights.T):
        member = members[k]
        found = member.predict(Z, holes, model.encoding, discriminants[k], threads)
        values += of_numbers * found.numbers.expected(member.warps, limits)
        for j, own in found.probabilities.items():
            chances[j] = chances.get(j, 0.0) + of_levels * own
    return values, {j: own.argmax(axis=1) for j, own in chances.items()}


def _corrected(counts: np.ndarray, j: int, model: ImputerModel) -> np.ndarray:
    """Correct a column's counts for the levels that went unobserved, by its mean code."""
    encoding = model.encoding
    (member,) = model.ensemble.members
    shares, means, _ = member.density.marginal(encoding.span(j))
    factors = 1 + encoding.codes[j] @ (shares[:, 0] @ means[:, 0])
    return counts * np.maximum(factors, 0.05)  # That is linear, and could fall below 0.


def _drawn(
    Z: np.ndarray,
    holes: np.ndarray,
    model: ImputerModel,
    discriminants: dict[int, Discriminant],
    rng: np.random.Generator,
    threads: Threads,
) -> Filling:
    """Draw the levels column by column into `Z`, and then all quantities given those."""
    encoding = model.encoding
    (member,) = model.ensemble.members
    levels = {}
    for j in discriminants:
        rows = np.flatnonzero(holes[:, j])
        if not len(rows):
            continue
        wanted = holes[rows] & (np.arange(holes.shape[1]) == j)
        found = member.predict(Z[rows], wanted, encoding, discriminants, threads)
        levels[j] = draw_places(found.probabilities[j], rng)
        Z[rows, encoding.span(j)] = encoding.codes[j][levels[j]]

    warped = member.warps.forward(Z)
    tiles = member.density.tiles(warped)
    drawn = np.vstack([member.density.draw(warped[tile], rng) for tile in tiles])
    rows, places = np.nonzero(holes[:, encoding.quantities])
    columns = encoding.starts[encoding.quantities[places]]
    return member.warps.inverse(drawn[rows, columns], columns), levels


def _settled(
    gaussian: Mixture, Z: np.ndarray, plausible: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Return values for the holes that a collinearity settles, and NaN in other cells."""
    exact = np.empty(Z.shape)
    for rows in gaussian.tiles(Z):
        is_settled, values = settled_cells(gaussian, Z[rows], plausible)
        if rng is not None:
            values = gaussian.draw(Z[rows], rng)
        exact[rows] = np.where(is_settled, values, np.nan)
    return exact


def has_collinearity(gaussian: Mixture, columns: np.ndarray) -> bool:
    return bool(np.any(np.diag(gaussian.precisions.matrices[0])[columns] > 1 / _CLOSE))


def settled_cells(
    gaussian: Mixture, Z: np.ndarray, plausible: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mask of the holes that their rows settle, and the means of all cells.

    A row that breaks a relation is far from the Gaussian. So is one that follows it far
    out, but then its squared distance is about the square of the guess.
    """
    expectations = gaussian.expectations(Z)
    distances = expectations.distances.T
    found = gaussian.posterior_from(np.isnan(Z), expectations)
    (means,) = found.means
    (variances,) = found.variances
    counts = np.maximum(np.sum(~found.missing, axis=1, keepdims=True), 1)

    # An exact relation may be trusted even if the row's distance inflates its variance.
    inflated = variances * distances / counts
    is_exact = (variances < _EXACT) & (inflated < 2 * _EXACT * (1 + means**2))
    obeys = distances < 4 * means**2 + _USUAL_DISTANCE * counts
    is_beyond = (means < plausible[0]) | (means > plausible[1])
    is_close = (variances < _CLOSE) & obeys & is_beyond
    return found.missing & (is_exact | is_close), means
