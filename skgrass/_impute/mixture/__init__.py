"""A mixture of full-covariance components, fitted to rows with holes."""
