"""Completion with ``alpha='auto'``, by variational Bayes.

`objective` states the model, and `posteriors` is its pass over the rows. `problem` puts it
together for the solvers, with its `preconditioner`, its `stopping` rules and the memory of
a `stream`. The model's parts are the `noise`, the `priors` with their `newton` step, the
columns' `covariances`, the features that the `pattern` gives, and a `baseline` of offsets
alone. `cold_start` deals with columns that have no ratings, and `refit` with those
that are far smaller than the noise.

`start` makes the first model, and `spare` a second one if the fit may be stuck. That one
brings the columns into `balance`, and holds up and drops `directions`. The cells of a
`holdout` decide the `selection` of the rank and the `blend` with the baseline. Rough fits
decide the `scaling` of uneven columns. A table of little `overlap` gets a joint `doubt`.
"""
