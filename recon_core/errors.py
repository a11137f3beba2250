"""The ways a request can fail, and checks of a setting. Every message is written for the user."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Real


class HindcastError(Exception):
    """Base of the errors whose message can be shown as it is."""


class InputError(HindcastError, ValueError):
    """A file or a setting cannot be used. The message names the cause and the remedy."""


class SolverError(HindcastError):
    """A time step did not converge, even after being halved."""


class WorkerLost(HindcastError):
    """A job ended every worker that tried it."""

    def __str__(self) -> str:
        return "The worker died each time it tried this, perhaps for lack of memory."


class Cancelled(HindcastError):
    """Raised by a progress callback to abandon the work under way."""


def check_number(name: str, value: object, low: float, high: float, unit: str = "") -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not low <= float(value) <= high:
        limits = f"{low:g} and {high:g} {unit}".strip()
        raise InputError(f"{name} must be between {limits}, not {float(value):g}.")


def check_whole(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    check_number(name, value, low, high)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        listed = ", ".join(map(str, choices))
        raise InputError(f"{name} must be one of {listed}, not {value!r}.")


@contextmanager
def about(file: str) -> Iterator[None]:
    """Put the file's name before the message of an `InputError`, unless it is already there."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if file in str(error) else f"{file}: {error}") from error


class Doubt(str):
    """A note that is a reason to doubt a result, and not a choice that was made for the user."""
