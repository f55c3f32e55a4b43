"""The keys under which the imputer's model stands in a pickle.

A keyword is a stored key, and its value is the field, as in `_core/formats.py`.
"""

from typing import Any

from ..._common.storage import OneOf, Record
from .encoding import Encoding
from .low_rank import LowRank
from .members import Member
from .mixture.model import Mixture
from .model import Ensemble, ImputerModel
from .tables.levels import Levels
from .tables.times import TimeType
from .warps import Warps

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

_WARPS = Record(
    Warps,
    columns="columns",
    origins="origins",
    powers="powers",
    lows="lows",
    highs="highs",
    centers="centers",
    scales="scales",
)

_MIXTURE = Record(
    Mixture,
    shares="shares",
    means="means",
    factors="factors",
    degrees_of_freedom="degrees_of_freedom",
)

_DENSITY: OneOf[Any] = OneOf(
    mixture=_MIXTURE, low_rank=Record(LowRank, completion="completion")
)
_MEMBER = Record(Member, warps=("warps", _WARPS), density=("density", _DENSITY))


class _Members:
    def dump(self, value: tuple[Member, ...]) -> list[Any]:
        return list(map(_MEMBER.dump, value))

    def load(self, stored: list[Any]) -> tuple[Member, ...]:
        return tuple(map(_MEMBER.load, stored))


_ENSEMBLE = Record(
    Ensemble,
    members=("members", _Members()),
    weights="weights",
    collinear=("collinear", _MIXTURE),
)

MODEL = Record(
    ImputerModel,
    encoding=("encoding", _ENCODING),
    bounds="bounds",
    plausible="plausible",
    fences="fences",
    is_integer="is_integer",
    is_empty="is_empty",
    times=("times", _ByColumn(_TIME_TYPE)),
    ensemble=("ensemble", _ENSEMBLE),
    seed="seed",
)
