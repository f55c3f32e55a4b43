"""How typed values become the arrays, numbers, strings and dicts of a pickle, and back.

A table names the key under which each field is stored. So a class or a field can be renamed
or moved without any change to the stored format.
"""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

Value = TypeVar("Value")


class Format(Protocol[Value]):
    def dump(self, value: Value) -> Any:
        """Return the stored form. It shares its arrays with `value`."""

    def load(self, stored: Any) -> Value:
        """Return the value that was dumped."""


class Record(Generic[Value]):
    """A dataclass or named tuple, stored as a dict.

    Each keyword is a stored key. Its value is the name of the field, or that name and the
    format of a field that is typed itself. Such a field may be None.
    """

    def __init__(
        self, kind: Callable[..., Value], /, **keys: str | tuple[str, Format[Any]]
    ) -> None:
        self.kind = kind
        self.keys = {
            key: (field, None) if isinstance(field, str) else field
            for key, field in keys.items()
        }

    def dump(self, value: Value) -> dict[str, Any]:
        return {
            key: dump(form, getattr(value, field))
            for key, (field, form) in self.keys.items()
        }

    def load(self, stored: dict[str, Any]) -> Value:
        fields = {
            field: load(form, stored[key]) for key, (field, form) in self.keys.items()
        }
        return self.kind(**fields)


class OneOf(Generic[Value]):
    """A value of one of several classes, stored with the keyword that names its record."""

    def __init__(self, **records: Record[Any]) -> None:
        self.records = records

    def dump(self, value: Value) -> dict[str, Any]:
        (name,) = (name for name, own in self.records.items() if type(value) is own.kind)
        return {"kind": name} | self.records[name].dump(value)

    def load(self, stored: dict[str, Any]) -> Value:
        return self.records[stored["kind"]].load(stored)


def dump(form: Format[Value] | None, value: Value | None) -> Any:
    return value if form is None or value is None else form.dump(value)


def load(form: Format[Value] | None, stored: Any) -> Value | None:
    return stored if form is None or stored is None else form.load(stored)
