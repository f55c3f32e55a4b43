"""The losses: each a `Problem`, with the kernels that sum it over a block of rows."""
