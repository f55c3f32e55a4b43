"""Estimators for whole jobs, each thin over the core estimators. No solver code."""
