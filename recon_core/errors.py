"""The ways a request can fail. Every message is written for the user."""


class HindcastError(Exception):
    """Base of the errors whose message can be shown as it is."""


class InputError(HindcastError, ValueError):
    """A file or a setting cannot be used. The message names the cause and the remedy."""


class SolverError(HindcastError):
    """A time step did not converge, even after being halved."""


class Cancelled(HindcastError):
    """Raised by a progress callback to abandon the work under way."""
