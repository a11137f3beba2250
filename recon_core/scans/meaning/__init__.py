"""What the values of a file mean."""
