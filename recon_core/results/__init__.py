"""A run, its results and its file."""
