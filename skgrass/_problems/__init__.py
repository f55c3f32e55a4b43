"""The three problems, a folder each, and the column statistics that they share.

In each folder, `objective` has the paper's equations, `metric` the scaling that
``precondition=True`` adds, and `problem` puts the parts together.
"""
