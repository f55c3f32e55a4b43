"""What a fitted model puts in the holes: a number, or the position of a level."""

import zlib

import numpy as np

from .._linalg.tiles import row_slices
from .._rows.threads import Threads
from . import relations
from .encoding import nearest
from .limits import allowed_levels, code_cells
from .matching import Chain, Donors
from .members import Discriminant, shortlists_of
from .mixture.model import Mixture, draw_places
from .model import ImputerModel
from .relations import is_outside
from .tables.table import Table, as_numbers
from .validation import TrainingTable

Priors = dict[int, np.ndarray]  # a weight for each level, by column
# The standardised values of the missing quantities row by row, and each column's levels.
Filling = tuple[np.ndarray, dict[int, np.ndarray]]


def guess(table: Table, model: ImputerModel, threads: Threads) -> np.ndarray:
    """Return an array like the table, whose holes have their guesses."""
    encoding = model.encoding
    Z = encoding.encode(table)
    np.clip(Z, -1e100, 1e100, out=Z)  # Then no square overflows.
    Z[encoding.spread(code_cells(table, model.plausible))] = np.nan
    allowed = {j: allowed_levels(v, model.bounds[:, j]) for j, v in encoding.levels.items()}
    priors = {j: encoding.levels[j].counts * allowed[j] for j in encoding.codes}

    # A column that no model covers keeps its mean, or its most frequent level.
    out = np.tile(encoding.mean, (len(Z), 1))
    for j, prior in priors.items():
        out[:, j] = prior.argmax()
    holes = table.missing & (np.diff(encoding.starts) > 0)
    rng = None
    if model.seed is not None:
        # The same table gets the same draws, and rows that come one by one get their own.
        rng = np.random.default_rng([model.seed, zlib.crc32(np.nan_to_num(Z, nan=-9.5))])
    tame = _tamed(Z, model)
    _fill(out, holes, tame, model, priors, rng, threads)

    gaussian = model.ensemble.gaussian
    rows = np.flatnonzero(holes.any(axis=1))
    if gaussian is not None and len(rows):
        cells = out[rows]
        if model.donors and rng is not None:
            limits = model.closed_ends().clip(*model.bounds)
            chain = Chain(cells, tame[rows], holes[rows], encoding, gaussian, limits, rng)
            chain.run(_allowed_donors(model.donors, priors))
        _follow_relations(cells, holes[rows], Z[rows], tame[rows], model, gaussian, rng)
        out[rows] = cells

    is_coded = np.isin(np.arange(out.shape[1]), list(encoding.codes))
    low, high = np.where(is_coded, [[-np.inf], [np.inf]], model.bounds)
    np.clip(out, low, high, out=out)

    # Levels that were modelled as a quantity get the nearest one that is allowed.
    for j in encoding.levels.keys() - encoding.codes.keys():
        choices = np.flatnonzero(allowed[j])
        numbers = as_numbers(encoding.levels[j].values[choices])
        out[:, j] = choices[nearest(numbers, out[:, j])]
    return out


def learn_donors(
    training: TrainingTable, model: ImputerModel, rng: np.random.Generator, threads: Threads
) -> dict[int, Donors]:
    """Draw the holes of the rows that the model was fitted to, and keep them as donors."""
    encoding = model.encoding
    gaussian = model.ensemble.gaussian
    if gaussian is None:
        return {}
    observed = training.observed()
    holes = ~observed & (np.diff(encoding.starts) > 0)
    cells = training.cells.astype(np.float64)
    priors = {j: encoding.levels[j].counts for j in encoding.codes}
    _fill(cells, holes, training.Z, model, priors, rng, threads)
    chain = Chain(cells, training.Z, holes, encoding, gaussian, model.closed_ends(), rng)
    return chain.learn_donors(observed)


def _allowed_donors(donors: dict[int, Donors], priors: Priors) -> dict[int, Donors]:
    """Leave out the donors of levels that the bounds forbid."""
    donors = dict(donors)
    for j in priors.keys() & donors.keys():
        predictions, cells, propensity = donors[j]
        is_allowed = priors[j][cells.astype(np.intp)] > 0
        donors[j] = Donors(predictions[is_allowed], cells[is_allowed], propensity)
    return {j: own for j, own in donors.items() if len(own.cells)}


def _tamed(Z: np.ndarray, model: ImputerModel) -> np.ndarray:
    """Return the rows without the cells that are taken for slips."""
    encoding = model.encoding
    tame = np.where(is_outside(Z, encoding.standardized(model.fences)), np.nan, Z)
    if model.ensemble.gaussian is not None:
        plausible = encoding.standardized(model.plausible)
        tame[relations.contradicted_cells(model.ensemble.gaussian, tame, plausible)] = (
            np.nan
        )
    return tame


def _fill(
    out: np.ndarray,
    holes: np.ndarray,
    Z: np.ndarray,
    model: ImputerModel,
    priors: Priors,
    rng: np.random.Generator | None,
    threads: Threads,
) -> None:
    """Write into `out` what the members of the ensemble say about the holes."""
    encoding = model.encoding
    members, weights, *_ = model.ensemble
    priors = {j: prior for j, prior in priors.items() if holes[:, j].any()}
    if rng is not None:
        priors = {j: _corrected(prior, j, model) for j, prior in priors.items()}
    discriminants = [
        member.discriminants(encoding, priors if own.any() else {})
        for member, own in zip(members, weights[1:].T, strict=True)
    ]

    holed = np.flatnonzero(holes.any(axis=1))
    for tile in row_slices(len(holed), Z.shape[1]):
        rows = holed[tile]
        if rng is None:
            found = _best(Z[rows], holes[rows], model, priors, discriminants, threads)
        else:
            found = _drawn(Z[rows], holes[rows], model, discriminants[0], rng, threads)
        values, levels = found
        at, places = np.nonzero(holes[rows][:, encoding.quantities])
        columns = encoding.quantities[places]
        values = encoding.mean[columns] + encoding.scale[columns] * values
        # This is in the table's own units, so that no rounding takes a guess past a limit.
        out[rows[at], columns] = np.clip(values, *model.plausible[:, columns])
        for j, chosen in levels.items():
            out[rows[holes[rows, j]], j] = chosen


def _best(
    Z: np.ndarray,
    holes: np.ndarray,
    model: ImputerModel,
    priors: Priors,
    discriminants: list[dict[int, Discriminant]],
    threads: Threads,
) -> Filling:
    """Return the blended means of the quantities, and the most probable levels."""
    encoding = model.encoding
    limits = encoding.standardized(model.plausible)
    members, weights, *_ = model.ensemble
    shortlists = shortlists_of(members[0], Z, holes, encoding, priors)
    values = np.zeros(np.count_nonzero(holes[:, encoding.quantities]))
    chances = {j: np.zeros(own.shape) for j, own in shortlists.items()}
    for member, own, weight in zip(members, discriminants, weights.T, strict=True):
        found = member.predict(Z, holes, encoding, own, shortlists, threads)
        values += weight[0] * found.numbers.expected(member.warps, limits)
        for j, readings in found.probabilities.items():
            chances[j] += np.tensordot(weight[1:], readings, 1)
    reaches = model.ensemble.reaches[np.nonzero(holes[:, encoding.quantities])[1]]
    values = values.clip(-reaches, reaches)
    return values, {j: _at(shortlists[j], own.argmax(axis=1)) for j, own in chances.items()}


def _at(shortlists: np.ndarray, places: np.ndarray) -> np.ndarray:
    return shortlists[np.arange(len(places)), places]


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
    """Draw the levels column by column into `Z`, and then all quantities given those.

    Matching starts from these draws. On a table too wide for a Gaussian, they are final.
    """
    encoding = model.encoding
    (member,) = model.ensemble.members
    levels = {}
    for j, own in discriminants.items():
        rows = np.flatnonzero(holes[:, j])
        if not len(rows):
            continue
        asked = Z[rows], holes[rows] & (np.arange(holes.shape[1]) == j), encoding
        shortlists = shortlists_of(member, *asked, {j: own.prior})
        found = member.predict(*asked, {j: own}, shortlists, threads)
        levels[j] = _at(shortlists[j], draw_places(found.probabilities[j][0], rng))
        Z[rows, encoding.span(j)] = encoding.codes[j][levels[j]]

    warped = member.warps.forward(Z)
    tiles = member.density.tiles(warped)
    drawn = np.vstack([member.density.draw(warped[tile], rng) for tile in tiles])
    rows, places = np.nonzero(holes[:, encoding.quantities])
    columns = encoding.starts[encoding.quantities[places]]
    return member.warps.inverse(drawn[rows, columns], columns), levels


def _follow_relations(
    cells: np.ndarray,
    holes: np.ndarray,
    Z: np.ndarray,
    tame: np.ndarray,
    model: ImputerModel,
    gaussian: Mixture,
    rng: np.random.Generator | None,
) -> None:
    """Change the guesses in `cells` that a linear relation knows better."""
    encoding = model.encoding
    own = encoding.quantities
    encoded = encoding.starts[own]
    plausible = encoding.standardized(model.plausible)
    least_variance = gaussian.residual_variances()[encoded].min(initial=1)
    is_beyond = is_outside(tame, plausible).any(axis=1)
    is_beyond &= (np.isnan(tame) == np.isnan(Z)).all(axis=1)
    if least_variance > relations.CLOSE and not is_beyond.any():
        return

    def write(standardized: np.ndarray) -> None:
        values = encoding.mean[own] + encoding.scale[own] * standardized[:, encoded]
        is_found = holes[:, own] & ~np.isnan(values)
        is_amount = model.bounds[0, own] >= 0
        values = np.where((values <= 0) & is_amount, model.plausible[0, own], values)
        cells[:, own] = np.where(is_found, values, cells[:, own])

    ends = encoding.standardized(model.closed_ends())
    settled = relations.settled(gaussian, Z, plausible, is_beyond, ends, rng)
    write(settled)
    if least_variance < relations.CLOSE:
        is_free = encoding.spread(holes & np.isin(np.arange(holes.shape[1]), own))
        is_free &= np.isnan(settled) | (rng is not None)  # A settled draw has some noise.
        filled = encoding.with_guesses(tame, cells, holes)
        write(relations.restored(gaussian, tame, filled, is_free, ends))
