"""The compiled passes of the Bayesian model. `layout` describes their tables."""
