"""Reading a table as numbers and levels, and writing it back with its holes filled."""
