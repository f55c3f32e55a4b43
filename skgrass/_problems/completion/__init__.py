"""Matrix completion: equation (7) of the paper, and a Bayesian model that needs no tuning.

`ridge` and `bayes` hold the two models. `models` chooses between them, and the other files
have what they share.
"""
