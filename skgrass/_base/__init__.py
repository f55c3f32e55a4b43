"""What the estimators share: the base class, the set-up of a fit, and the stored format."""
