"""The doubt of a table whose blocks of observed cells overlap little, or not at all.

Two instruments with a few shared channels give such a table, and so does a staggered
panel. Its model gets a `JointDoubt`, from refits to resampled rows.
"""

from dataclasses import astuple, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._grassmann.problem import Model
from ..._linalg.packed import pack
from ..._linalg.sparse import observed_cells
from ..._linalg.tiles import values_of
from ..._rows import Block
from ..data import Observed, Options, large_sample
from .doubt import JointDoubt, Refit
from .objective import BayesianCompletion, BayesianModel
from .pattern import overlaps_little
from .problem import default_epochs
from .refit import with_small_columns_refitted
from .spare import start_with_spare_directions

_MUCH_NOISE = 0.45  # of the variance. More would drown the joint doubt.
_N_REFITS = 8
_WIDE_EPOCHS = 50  # at most, in the start of each
_SLIGHT = 0.2  # A first refit that adds less than this share of the noise is the last.
_ASTRAY = 1.25  # A refit with this many times the noise is stuck, and no other explanation.
_TRIAL_CELLS = 2000
_CELLS_OF_A_PART = 10  # for each parameter of a column. A smaller part rests on the priors.


def with_joint_doubt(
    model: BayesianModel, data: Observed, options: Options, rng: np.random.Generator
) -> BayesianModel:
    """Add the joint doubt to a fitted model, if its table has any to speak of."""
    objective, point = model
    noise = objective.noise.level
    if noise > _MUCH_NOISE or data.scale.is_like_ratings(noise):
        return model
    if not overlaps_little(data, objective.order):
        return model
    sample = large_sample(data, rng)
    n_rows = sample.shape[0]
    count, mean, scatter = astuple(data.statistics)
    if data.units is not None:
        mean = data.units.restored(mean)
        scatter = data.units.sizes**2 * scatter
    columns = np.column_stack([mean, np.sqrt(scatter / np.maximum(count - 1, 1))])
    doubt = JointDoubt(
        _parts(data, objective.order), columns, (_as_refit(model, objective),)
    )
    brief = options._replace(max_iter=min(options.max_iter, _WIDE_EPOCHS))
    for _ in range(_N_REFITS):
        resampled = data.of_rows(sample.take(np.sort(rng.integers(n_rows, size=n_rows))))
        if not resampled.n_ratings:
            continue
        start, _ = start_with_spare_directions(resampled, objective.rank, brief, None, rng)
        *_, last = default_epochs(start, resampled.rows, options.max_iter, rng)
        if last.objective.noise.level > _ASTRAY * noise:
            continue
        refit = _as_refit(with_small_columns_refitted(last.model(), resampled), objective)
        doubt = replace(doubt, refits=(*doubt.refits, refit))
        if _mean_variance(doubt, objective, sample, rng) < _SLIGHT * noise:
            break
    return Model(replace(objective, joint_doubt=doubt), point)


def _parts(data: Observed, order: int) -> np.ndarray:
    """Number the disconnected parts by their size. Tiny ones join the largest."""
    links = data.rows.sum(_links, row_time=data.n_ratings / data.rows.shape[0] * 50)
    labels = _components(sparse.vstack(links))
    sizes = np.bincount(labels, data.statistics.count)
    places = np.argsort(np.argsort(-sizes))
    return (places * (sizes >= _CELLS_OF_A_PART * order))[labels]


def _links(block: Block) -> list[sparse.csr_array]:
    """Return a few rows that link the same columns as those of the block do."""
    d = block.shape[1]
    links = sparse.csr_array((0, d))
    for tile in block.tiles():
        cells = values_of(observed_cells(tile.data[tile.index]))
        labels = _components(sparse.vstack([links, cells]))
        links = sparse.csr_array((np.ones(d), (labels, np.arange(d))))
    return [links]


def _components(X: sparse.csr_array) -> np.ndarray:
    """Label the columns, so that two have one label if a chain of rows links them."""
    n_rows, d = X.shape
    indptr = np.append(np.zeros(d, X.indptr.dtype), X.indptr)
    graph = sparse.csr_array((np.ones(X.nnz), X.indices, indptr), shape=(d + n_rows,) * 2)
    return connected_components(graph, directed=False)[1][:d]


def _as_refit(model: BayesianModel, holder: BayesianCompletion) -> Refit:
    objective, point = model
    ratio = objective.scale / holder.scale
    shift = (objective.center - holder.center) / holder.scale
    mean, precision, *_ = objective.row_model(point)
    prior = np.concatenate([pack(precision), precision @ mean * ratio])
    return Refit(point.basis, objective.offsets(point) * ratio + shift, prior)


def _mean_variance(
    doubt: JointDoubt,
    objective: BayesianCompletion,
    sample: Block,
    rng: np.random.Generator,
) -> float:
    """Return what the doubt adds to the variance of a cell at random."""
    cells = objective.reader()(sample.sample(min(sample.shape[0], _TRIAL_CELLS), rng))
    rows = rng.integers(cells.n_rows, size=_TRIAL_CELLS)
    columns = rng.choice(np.flatnonzero(objective.frequency), _TRIAL_CELLS)
    at = *doubt.by_part(cells, rows, columns), columns
    return float(np.mean(doubt.variances(*at, objective.scales) * ~doubt.are_apart(*at)))
