"""The three core estimators: each checks its input, runs a solver, and keeps the result."""
