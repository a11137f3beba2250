"""The generalized-α stepper, and the forward, linearised and adjoint solves on it."""
