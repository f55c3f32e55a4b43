"""Completion with ``alpha='auto'``, by variational Bayes. `objective` states the model."""
