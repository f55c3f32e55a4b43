"""The keys under which the imputer's model stands in a pickle.

A keyword is a stored key, and its value is the field, as in `_core/formats.py`.
"""

from typing import Any

from ..._common.storage import Record
from .encoding import Encoding
from .gaussian.em import Gaussian
from .model import ImputerModel
from .tables.levels import Levels

_LEVELS = Record(Levels, values="values", counts="counts", codes="codes")


class _LevelsByColumn:
    def dump(self, value: dict[int, Levels]) -> dict[int, Any]:
        return {j: _LEVELS.dump(levels) for j, levels in value.items()}

    def load(self, stored: dict[int, Any]) -> dict[int, Levels]:
        return {j: _LEVELS.load(levels) for j, levels in stored.items()}


_ENCODING = Record(
    Encoding, mean="mean", scale="scale", levels=("levels", _LevelsByColumn())
)

MODEL = Record(
    ImputerModel,
    encoding=("encoding", _ENCODING),
    bounds="bounds",
    is_integer="is_integer",
    low_rank="low_rank",
    gaussian=("gaussian", Record(Gaussian, mean="mean", factor="factor")),
    blend_weight="blend_weight",
)
