"""scikit-learn estimators that learn subspaces on the Grassmann manifold."""

__version__ = "0.1.0"
