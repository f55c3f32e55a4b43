"""The three core estimators: they check input, run a solver, and store its result."""
