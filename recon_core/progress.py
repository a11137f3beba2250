"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called at every time step with what is being done and the share of that solve which is done.

It may block to pause the work or raise `Cancelled` to end it, and may be called by two threads.
"""


def silent(activity: str, share: float) -> None:
    """Ignore a progress report."""


def labelled(progress: Progress, label: str) -> Progress:
    """Put `label` before every activity but compilation."""

    def report(activity: str, share: float) -> None:
        is_compiling = activity.startswith("Compiling")
        progress(activity if is_compiling else f"{label}: {activity.lower()}", share)

    return report
