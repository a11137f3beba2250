"""The inverse problem: misfit and gradient, one iteration loop, methods and stopping rules."""
