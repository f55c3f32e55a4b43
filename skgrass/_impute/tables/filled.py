"""A table with its holes filled, as an array or column by column."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple

import numpy as np

from ..._input.columns import LEVEL_KINDS, NUMBER_KINDS, Column, Factor
from ..._input.times import Times, as_objects
from ..._input.writer import NewColumn
from .levels import Levels, plain, positions, survive_as_floats
from .table import Table, as_numbers
from .text_dates import as_text
from .times import TimeType, rounded

_EVERY_DIGIT = Context(prec=400)  # Enough for any float.


class Filled(NamedTuple):
    """A table with the guesses for its holes."""

    table: Table
    guesses: np.ndarray  # (n, d) numbers, or positions among the levels
    levels: dict[int, Levels]
    is_integer: np.ndarray  # (d,) whether a column had an integer dtype in `fit`
    bounds: np.ndarray
    is_empty: np.ndarray  # (d,) whether a column had no value in `fit`
    time_types: dict[int, TimeType]
    untouched: set[int]  # the columns that keep their holes

    def array(self) -> np.ndarray:
        """Return floats, or objects if floats would not say what the cells do."""
        table = self.table
        needs_objects = table.times or table.exact or self.untouched
        if not needs_objects and all(map(self._fits_floats, self.levels)):
            out = np.where(table.missing, self.guesses, table.numbers)
            for j in self.levels:
                chosen = self._chosen(j)
                out[table.missing[:, j], j] = as_numbers(self.levels[j].values)[chosen]
            return out.astype(table.numbers.dtype, copy=False)
        return np.column_stack([self.objects(j) for j in range(len(table.labels))])

    def _fits_floats(self, j: int) -> bool:
        known = self.levels[j]
        if np.isnan(as_numbers(known.values)).any() or self.table.words(j):
            return False
        spellings = [known.values]
        if factor := self.table.factors.get(j):
            spellings.append(factor.levels[np.unique(factor.index[factor.index >= 0])])
        return all(survive_as_floats(own, known.codes is not None) for own in spellings)

    def column(self, j: int) -> NewColumn:
        """Return a filled column of a frame, with the type that it should keep."""
        table = self.table
        like = table.column(j)._replace(kind=table.kinds[j], missing=table.missing[:, j])
        if j in self.untouched:
            is_time = j in table.times and not self._is_text_date(j)
            if j not in table.marked:  # The column can come back just as it came.
                like = like._replace(missing=np.zeros_like(like.missing))
            return NewColumn(table.times[j] if is_time else self.objects(j), like)
        if self._is_text_date(j):
            is_text = table.column(j).kind != "category"  # Categories may lack a guess.
            return NewColumn(
                self.objects(j), like._replace(kind="text") if is_text else None
            )
        if j in table.times:
            return NewColumn(self.times(j), like)
        if j not in self.levels and not self._takes_numbers(j):
            return NewColumn(self.floats(j))
        if like.source is not None and not like.missing.any():
            return NewColumn(table.column(j).cells(), like)
        if j in self.levels:
            values = self.objects(j)
            return NewColumn(values, like, self._categories(j, values[like.missing]))
        return self._numbers(j, like)

    def _is_text_date(self, j: int) -> bool:
        is_text = self.table.column(j).kind != "date" and j in self.time_types
        return is_text and self.time_types[j].example is not None

    def _takes_numbers(self, j: int) -> bool:
        """Tell whether a column that held numbers in `fit` still has a type for them."""
        read = self.table.column(j)
        if self.table.kinds[j] not in NUMBER_KINDS:
            return False
        if read.objects is not None:  # If they never had a value, they may be text.
            return bool(self.is_empty[j] or not self.table.missing[:, j].all())
        return read.source is None or read.kind in NUMBER_KINDS or bool(read.digits)

    def _numbers(self, j: int, like: Column) -> NewColumn:
        holes = like.missing
        has_type = like.source is not None
        values = np.array(like.values, None if has_type else object)
        if j in self.table.decimals or (has_type and like.digits):
            values[holes] = self.decimals(j, like.digits if has_type else None)
        elif like.kind == "integer" and self.is_integer[j]:
            values[holes] = self.integers(j, values.dtype)
            values = values if has_type else np.array(list(map(int, values)))
        elif like.objects is not None:
            values[holes] = self.guesses[holes, j]
        else:
            return NewColumn(self.floats(j), like if like.kind == "float" else None)
        return NewColumn(values, like)

    def _categories(self, j: int, fills: np.ndarray) -> list[Any] | None:
        """Return wider categories, if the declared ones lack a level that was filled in."""
        read = self.table.column(j)
        if read.kind != "category" or not isinstance(read.values, Factor):
            return None
        merged = np.fromiter(dict.fromkeys([*read.values.levels, *fills]), object)
        if len(merged) == len(read.values.levels):
            return None
        order = positions(plain(merged), self.levels[j].values)
        return (merged[np.argsort(order)] if order.min() >= 0 else merged).tolist()

    def _chosen(self, j: int) -> np.ndarray:
        return self.guesses[self.table.missing[:, j], j].astype(np.intp)

    def floats(self, j: int) -> np.ndarray:
        """Return a filled column as floats, or as objects if floats would round it."""
        if j in self.table.exact:
            return self.objects(j)
        return np.where(
            self.table.missing[:, j], self.guesses[:, j], self.table.numbers[:, j]
        )

    def integers(self, j: int, dtype: np.dtype) -> Any:
        """Return the guesses for a column, rounded within its bounds and its dtype."""
        low = np.ceil(self.bounds[0, j])
        high = np.floor(self.bounds[1, j])
        if low > high:
            raise ValueError(
                f"Column {self.table.labels[j]!r} holds integers, but none lies between "
                "its min_value and max_value. Widen them, or convert the column to floats."
            )
        whole = np.clip(np.rint(self.guesses[self.table.missing[:, j], j]), low, high)
        if dtype.kind == "O":
            return [int(v) for v in whole]
        limits = np.iinfo(dtype)
        highest = np.floor(np.nextafter(limits.max + 1.0, 0))
        return np.clip(whole, limits.min, highest).astype(dtype)

    def decimals(self, j: int, digits: tuple[int, int] | None = None) -> list[Decimal]:
        """Return the guesses with the places of a declared type, or those of the cells."""
        holes = self.table.missing[:, j]
        low, high = (Decimal(str(bound)) for bound in self.bounds[:, j])
        if digits is None:
            exponent = min(v.as_tuple().exponent for v in self.table.decimals[j][~holes])
        else:
            precision, scale = digits
            exponent = -scale
            largest = Decimal((0, (9,) * precision, exponent))
            low = max(low, largest.copy_negate())
            high = min(high, largest)
        step = Decimal((0, (1,), exponent))
        if low.is_finite():
            low = low.quantize(step, ROUND_CEILING, _EVERY_DIGIT)
        if high.is_finite():
            high = high.quantize(step, ROUND_FLOOR, _EVERY_DIGIT)
        guesses = map(Decimal, self.guesses[holes, j].tolist())
        return [min(max(v.quantize(step, None, _EVERY_DIGIT), low), high) for v in guesses]

    def times(self, j: int) -> Times:
        """Return a filled column of times, in the unit and the zone that it came with."""
        own = self.table.times[j]
        holes = self.table.missing[:, j]
        values = own.values.copy()
        values[holes] = rounded(
            self.guesses[holes, j], self.time_types[j], own.unit, self.bounds[:, j]
        )
        if np.isnat(values).any():
            raise ValueError(
                f"Column {self.table.labels[j]!r} has no time of its own resolution "
                "between its min_value and max_value. Widen them."
            )
        if own.cells is None or self._is_text_date(j):
            return own._replace(values=values)
        cells = own.cells.copy()
        cells[holes] = as_objects(own._replace(values=values[holes]), like=cells[~holes][0])
        return own._replace(values=values, cells=cells)

    def objects(self, j: int) -> np.ndarray:
        """Return a filled column as objects, which keeps text and large integers."""
        table = self.table
        holes = self.table.missing[:, j]
        if j in table.times:
            times = table.times[j] if j in self.untouched else self.times(j)
            out = as_objects(times) if times.cells is None else times.cells.copy()
            if self._is_text_date(j):
                out[holes] = as_text(times.values[holes], str(self.time_types[j].example))
            return out
        if j in self.untouched:
            factor = table.factor(j)
            return np.append(factor.levels, np.array(None))[factor.index]
        if j in table.decimals and j not in self.levels:
            out = table.decimals[j].copy()
            out[holes] = self.decimals(j)
            return out
        if j not in self.levels:
            out = table.exact.get(j, table.numbers[:, j]).astype(object)
            out[holes] = self.guesses[holes, j]
            return out
        factor = table.factor(j)
        own = factor.levels
        known = self.levels[j].values
        if table.kinds[j] in LEVEL_KINDS and len(own):  # Spell a level as this table does.
            found = positions(known, own)
            if type(own[0]).__name__ == "Period":  # The model has them as text.
                known = np.fromiter((type(own[0])(v, own[0].freq) for v in known), object)
            known = np.where(found < 0, known, own[found])
        elif len(own):  # They came as numbers, such as 1.0 for True. Spell them as in fit.
            found = positions(own, known)
            own = np.where(found < 0, own, known[found])
        out = np.append(own, np.array(None))[factor.index]
        out[holes] = known[self._chosen(j)]
        return out
