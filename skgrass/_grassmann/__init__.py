"""Minimising a mean over rows on the Grassmann manifold. Nothing here knows a data set.

`geometry` has the formulas of the paper's Section 2, and `problem` says what the solvers
ask of a problem. `minimize` runs one of the `solvers` for epochs, and `stream` runs it on
rows that are seen once. Algorithm 1 is in `rsvrg`, and `secants` speeds up slow fits.
"""
