"""The runs that a visitor keeps beside the present one, to compare or to bring back."""

from recon_core import InputError, Run

MAX_PINS = 6


class KeptRuns:
    def __init__(self) -> None:
        self.pins: tuple[Run, ...] = ()
        self.of_lesson: tuple[Run, ...] = ()
        self.previous: Run | None = None
        """The run that was last pushed off the screen, so that a slip loses nothing."""

    def pin(self, run: Run | None) -> None:
        if len(self.pins) >= MAX_PINS:
            raise InputError(f"{MAX_PINS} runs are pinned, which is the limit. Unpin one first.")
        if run and run not in self.pins:
            self.pins += (run,)

    def unpin(self, run: Run | None) -> None:
        self.pins = tuple(each for each in self.pins if each is not run)

    def set_aside(self, run: Run | None) -> None:
        if run and run not in self.of_lesson:
            self.previous = run
