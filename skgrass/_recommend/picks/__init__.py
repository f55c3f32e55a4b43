"""The model of `GrassmannRecommender`: what each user will pick next.

A `log` of picks gives the `signals`, and a user's `histories` weigh them. `score` puts them
together, by weights that `learning` fits to the `examples` of held-out `folds`.
"""
