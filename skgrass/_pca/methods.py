"""Which method finds the principal components of some rows."""

from collections.abc import Set
from enum import Enum

from scipy import sparse

from .._rows import Block
from .._rows.columns import in_place
from .._rows.rows import Rows
from .objective import PrincipalComponents

_SIDE_PER_DIRECTION = 12  # Lanczos beats a full decomposition on a longer side than this.
_SHORTEST_SIDE = 32  # A smaller X takes too little time for Lanczos to save any.
_LARGEST_GRAM = 2048  # 32 MB
_LARGEST_GRADED = 5000
# Forming a Gram matrix of this order takes as long as a pass. It was measured at 20 on a
# machine with fast memory, and at 40 on one with slow memory.
_GRAM_ROWS_PER_PASS = 30


class Method(Enum):
    """The first two values are what `solver_` says."""

    DECOMPOSITION = "full"  # all eigenvectors of the Gram matrix
    LANCZOS = "lanczos"  # many passes with a few directions, whose Krylov space is kept
    SOLVER = "solver"  # one of the four


def choose_method(
    objective: PrincipalComponents,
    rows: Rows,
    allowed: Set[Method] = frozenset(Method),
    headroom: int = 1,
    is_graded: bool = False,
) -> Method:
    """Return the fastest of the `allowed` methods. A solver is always allowed.

    Later searches on the same rows are likely to want `headroom` times the rank. Rows are
    graded if their columns differ so much in size that only a decomposition resolves them.
    """
    # Outside memory a pass is the cost, and the solvers take the fewest.
    if not (isinstance(rows, Block) and rows.in_memory and objective.variance > 0):
        return Method.SOLVER
    side = min(rows.shape)
    is_short = side <= _SIDE_PER_DIRECTION * headroom * objective.width
    is_short |= is_graded and side <= _LARGEST_GRADED
    if Method.DECOMPOSITION in allowed and is_short and not sparse.issparse(rows.data):
        return Method.DECOMPOSITION
    if Method.LANCZOS in allowed and side > max(_SHORTEST_SIDE, objective.width):
        return Method.LANCZOS
    return Method.SOLVER


def forms_gram(rows: Block, rank: int) -> bool:
    """Say whether Lanczos should square the rows once, and not pass over them each time."""
    passes = 10 + 0.6 * rank
    if not in_place(rows):  # Each pass would copy the rows, which triples its time.
        passes *= 3
    is_small = min(rows.shape) <= min(_GRAM_ROWS_PER_PASS * passes, _LARGEST_GRAM)
    return is_small and not sparse.issparse(rows.data)
