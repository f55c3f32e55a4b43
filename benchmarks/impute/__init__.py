"""The imputer: its accuracy, the coverage of its draws, and its cost."""
