"""All that the estimators for whole jobs may use of the problems and the kernels.

Beyond these names, a job uses only the public methods and attributes of a core estimator.
"""

from .._kernels import packed, simd
from .._kernels.cells import like, with_weights
from .._kernels.jit import kernel
from .._kernels.packed import sweep
from .._kernels.simd import LANES, load, store
from .._kernels.sparse import observed_cells, weighted_pattern
from .._problems.karcher.bases import count_deficient, transposed_bases
from .._problems.pattern import pattern_svd
from .base import SOLVER_RULES
from .completion import extend_completion
from .reporting import on_behalf_of

__all__ = [
    "LANES",
    "SOLVER_RULES",
    "count_deficient",
    "extend_completion",
    "kernel",
    "like",
    "load",
    "observed_cells",
    "on_behalf_of",
    "packed",
    "pattern_svd",
    "simd",
    "store",
    "sweep",
    "transposed_bases",
    "weighted_pattern",
    "with_weights",
]
