"""Classifying and clustering samples that are subspaces."""
