"""A column of a table, in a form that does not depend on the library that made it.

| kind                          | values                                                |
|-------------------------------|-------------------------------------------------------|
| 'float', 'integer'            | numbers, exactly as they are; arbitrary in holes      |
| 'boolean', 'text', 'category' | a `Factor`                                            |
| 'date', 'duration'            | datetime64, in UTC if it had a zone; timedelta64      |
| 'time'                        | objects: times of day                                 |
| 'object'                      | objects, of which only their own types tell more      |
| 'other'                       | objects of a declared type, such as complex or list   |
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np

Kind = Literal[
    "float",
    "integer",
    "boolean",
    "text",
    "category",
    "date",
    "duration",
    "time",
    "object",
    "other",
]
NUMBER_KINDS = ("float", "integer")
LEVEL_KINDS = ("boolean", "text", "category")
TIME_KINDS = ("date", "duration", "time")


@dataclass(frozen=True, eq=False)
class Factor:
    """A column as positions among its levels."""

    index: np.ndarray  # -1 in the holes
    levels: np.ndarray  # of objects, some of which may not occur

    @classmethod
    def of(cls, index: np.ndarray, levels: Iterable[Any]) -> Self:
        """Return a factor whose levels are Python's own scalars, and not NumPy's."""
        plain = (v.item() if isinstance(v, np.generic) else v for v in levels)
        return cls(index, np.fromiter(plain, object))

    @classmethod
    def of_cells(cls, cells: np.ndarray, missing: np.ndarray) -> Self:
        """Return a factor whose levels are in the order in which they first occur."""
        positions: dict[Any, int] = {}
        index = np.full(len(cells), -1)
        index[~missing] = [positions.setdefault(v, len(positions)) for v in cells[~missing]]
        return cls.of(index, positions)


class Column(NamedTuple):
    kind: Kind
    values: Factor | np.ndarray
    missing: np.ndarray
    label: Any = None
    type_name: str = ""  # the library's name for the column's type, for messages
    zone: Any = None  # the time zone of its type
    digits: tuple[int, int] | None = None  # the precision and the scale of a decimal type
    objects: np.ndarray | None = None  # the cells, if its type takes any Python object
    source: Any = None  # for the writer: the column itself, if its type can be given back

    def cells(self) -> np.ndarray:
        """Return a value for each row. A hole holds NaN, None or another null."""
        if isinstance(self.values, Factor):
            return np.append(self.values.levels, np.array(None))[self.values.index]
        if self.kind not in NUMBER_KINDS or not self.missing.any():
            return self.values
        exact = self.values if self.kind == "float" else self.values.astype(object)
        return np.where(self.missing, np.nan, exact)

    def observed(self) -> np.ndarray:
        """Return the cells that are not missing."""
        return self.cells()[~self.missing]
