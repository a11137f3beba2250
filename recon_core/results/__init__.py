"""A run, its file and its exports."""
