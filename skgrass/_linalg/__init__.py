"""Compiled linear algebra for tall, thin matrices and for many small ones.

Nothing here knows a manifold, a loss or an estimator. Every kernel, here or in a subject,
follows these rules.

- It is a module-level function on arrays, compiled by ``@kernel`` at its first call. It
  releases the GIL, and its threads come from a pool. numba's ``parallel=True`` is unsafe
  under ``fork`` and under concurrent fits.
- It allocates nothing: its caller passes the output and any scratch arrays. The two
  compiled formulas of the geometry are the exception.
- It draws no random numbers, and checks no bounds. What reaches it has been through
  `skgrass._input`.
- Each type of argument compiles it anew, so its callers keep to a few.
- A function that goes to Dask must not be a closure that names it. That would be pickled
  whole, and compiled again on each worker.
- The cache on disk is keyed by every file in this folder and every file that defines a
  kernel, so an edit to one recompiles all. Keep a kernel's constants in one of those files.
"""
