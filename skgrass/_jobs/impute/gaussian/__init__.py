"""A Gaussian of full covariance, fitted to rows with holes."""
