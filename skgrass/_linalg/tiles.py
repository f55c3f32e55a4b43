"""Tiles: runs of rows that are small enough to copy, and to stay in a core's cache."""

TILE_SIZE = 2**18  # numbers, which take 2 MB as float64


def tile_height(width: int) -> int:
    """Return how many rows of `width` numbers fill a tile."""
    return max(TILE_SIZE // max(width, 1), 1)


def row_slices(n_rows: int, width: int) -> list[slice]:
    """Cut rows of `width` numbers into tiles."""
    height = tile_height(width)
    return [slice(start, start + height) for start in range(0, n_rows, height)]
