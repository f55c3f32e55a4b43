"""Filling the holes of a table of numbers and levels."""

from .imputer import GrassmannImputer

__all__ = ["GrassmannImputer"]
