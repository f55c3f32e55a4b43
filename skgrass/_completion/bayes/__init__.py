"""Completion with ``alpha='auto'``, by variational Bayes.

`objective` states the model, `posteriors` is its pass over the rows, and `problem` has its
step, its M-step and its test of convergence. The model's parts are the `noise`, the
`priors` with their `newton` step, the features that the `pattern` gives, and a `baseline`
of offsets alone. `start` and `selection` make the first model, `directions` holds up or
drops weak directions, and `cold_start` deals with columns that have no ratings.
"""
