"""The compiled passes of completion. `layout` describes the Bayesian model's tables."""
