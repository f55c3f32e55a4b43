"""Completion with a float `alpha`: the paper's least squares, with an optional ridge."""
