"""Compiled linear algebra for tall, thin matrices and for many small ones.

Nothing here knows a manifold, a loss or an estimator. Kernels do not check bounds:
what reaches them has been through `skgrass._input`.
"""
