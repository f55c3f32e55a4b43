"""The three problems, a folder each, and what they share.

In each folder, `objective` has the paper's equations, `preconditioner` has the scaling that
``precondition=True`` adds, `problem` puts the two together for the solvers, and `start`
finds the first point.
"""
