"""Splines and time steps: the forward, linearised and adjoint solves."""
