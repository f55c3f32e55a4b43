"""Matrix completion: equation (7) of the paper, and a Bayesian model beside it."""
