"""The modes of a step: with the model's force, with its derivative, or with the transpose of that.

They have a file of their own, so that the kernels do not depend on the model's files, and are not
compiled again when one changes.
"""

FORWARD, LINEARISED, ADJOINT = range(3)
