"""Optimisation of a mean over rows on the Grassmann manifold. Knows no data set.

`geometry` has the formulas of the paper's Section 2. A `problem` is an `objective`, with
a `metric` to step in, a `streaming` part and a `tuning` of the automatic settings.
`minimize` runs one of the four solvers on it, each in a file of its own name.
"""
