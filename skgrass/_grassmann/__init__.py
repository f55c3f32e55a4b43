"""Optimisation of a mean over rows on the Grassmann manifold. Knows no data set.

`geometry` has the formulas, `problem` says what a solver needs of a loss and of its
rows, and `minimize` runs one of the four solvers, each in a file of its own name.
"""
