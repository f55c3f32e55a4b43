"""The keys under which the imputer's model stands in a pickle.

A keyword is a stored key, and its value is the field, as in `_core/formats.py`.
"""

from typing import Any

from ..._common.storage import Record
from .encoding import Encoding
from .gaussian.em import Gaussian
from .model import ImputerModel
from .tables.levels import Levels
from .tables.times import TimeType

_LEVELS = Record(Levels, values="values", counts="counts", codes="codes", are_ids="are_ids")
_TIME_TYPE = Record(
    TimeType, kind="kind", unit="unit", zone="zone", resolution="resolution"
)


class _ByColumn:
    def __init__(self, record: Record[Any]) -> None:
        self.record = record

    def dump(self, value: dict[int, Any]) -> dict[int, Any]:
        return {j: self.record.dump(own) for j, own in value.items()}

    def load(self, stored: dict[int, Any]) -> dict[int, Any]:
        return {j: self.record.load(own) for j, own in stored.items()}


_ENCODING = Record(
    Encoding, mean="mean", scale="scale", levels=("levels", _ByColumn(_LEVELS))
)

MODEL = Record(
    ImputerModel,
    encoding=("encoding", _ENCODING),
    bounds="bounds",
    is_integer="is_integer",
    is_empty="is_empty",
    times=("times", _ByColumn(_TIME_TYPE)),
    low_rank="low_rank",
    gaussian=("gaussian", Record(Gaussian, mean="mean", factor="factor")),
    blend_weight="blend_weight",
)
