"""The plots and controls that views are made of."""
