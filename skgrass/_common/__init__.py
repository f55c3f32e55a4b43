"""The few helpers that every layer needs: warnings, and the stored format."""
