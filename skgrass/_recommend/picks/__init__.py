"""The model of `GrassmannRecommender`: what each user will pick next.

Begin with `score`, which has the formula, and `fit`, which runs the steps of a fit.

- The terms of the score: `log` holds the picks and each user's history. From those,
  `pure_svd` finds the subspace, `popularity` the trends, and `signals` the graphs.
- Its weights: `folds` holds out picks, and `examples` finds candidates for their users.
  `learning` fits the weights to those, by the gradient in `blend`.
- The result: `model` scores any `cells` of the table, and `update` takes in more picks.
"""
