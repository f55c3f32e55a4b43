"""The Karcher mean: equation (5) of the paper."""
