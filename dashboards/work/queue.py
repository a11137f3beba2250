"""The queue that all visitors share: a few solves at a time, each for a short slice of time."""

import threading
import time
from dataclasses import dataclass

from recon_core import Cancelled, HindcastError
from recon_core.solver.cores import core_count

CAPACITY = 100
"""Solves that may be under way or paused on one server."""
SLICE = 0.4
"""Seconds that a solve works while others wait."""
_TO_FINISH_AN_ITERATE = 4
"""Times the slice. A run that waits between two iterates holds a third of the memory that it does
within one, so it may work this long to get there."""


class QueueFull(HindcastError):
    """The server holds as many solves as it may."""


@dataclass(eq=False)
class Visitor:
    """Slots go round visitors, so asking for more solves does not earn more time."""

    last_served: float = 0.0


@dataclass(eq=False)
class QueueEntry:
    visitor: Visitor
    paused: bool = False
    cancelled: bool = False
    is_within_iterate: bool = False
    worked: float = 0.0
    """Seconds of the time slices that it has completed."""


class FairQueue:
    """A solve calls `wait_for_slot` at every time step, and waits there when it has to."""

    def __init__(self, slots: int, capacity: int = CAPACITY, time_slice: float = SLICE) -> None:
        self.slots, self.capacity, self.time_slice = slots, capacity, time_slice
        self._changed = threading.Condition()
        self._entries: set[QueueEntry] = set()
        self._working: dict[QueueEntry, float] = {}
        self._waiting: list[QueueEntry] = []

    def __len__(self) -> int:
        return len(self._entries)

    def join(self, entry: QueueEntry) -> None:
        with self._changed:
            if len(self._entries) >= self.capacity:
                raise QueueFull(
                    f"The server is full: it holds {self.capacity} solves. Try again in a minute."
                )
            self._entries.add(entry)

    def leave(self, entry: QueueEntry) -> None:
        with self._changed:
            self._release_slot(entry)
            self._entries.discard(entry)

    def step_aside(self, entry: QueueEntry) -> None:
        with self._changed:
            self._release_slot(entry)

    def signal(self, entry: QueueEntry, *, paused: bool = False, cancelled: bool = False) -> None:
        with self._changed:
            entry.paused = paused
            entry.cancelled |= cancelled
            self._changed.notify_all()

    def wait_for_slot(self, entry: QueueEntry) -> None:
        """Return once the entry holds a slot. Raise `Cancelled` if it never will."""
        with self._changed:
            while not entry.cancelled:
                now = time.monotonic()
                if entry.paused:
                    self._release_slot(entry)
                elif entry in self._working:
                    slices = _TO_FINISH_AN_ITERATE if entry.is_within_iterate else 1
                    if not self._waiting or now - self._working[entry] < slices * self.time_slice:
                        return
                    self._release_slot(entry)
                    continue
                else:
                    if entry not in self._waiting:
                        self._waiting.append(entry)
                    if len(self._working) < self.slots and self._in_order()[0] is entry:
                        self._release_slot(entry)
                        self._working[entry] = entry.visitor.last_served = now
                        return
                self._changed.wait()
        raise Cancelled

    def place(self, entry: QueueEntry) -> int:
        """1 for the next to be served, and 0 for an entry that is not waiting."""
        with self._changed:
            order = self._in_order()
            return order.index(entry) + 1 if entry in order else 0

    def seconds_worked(self, entry: QueueEntry) -> float:
        with self._changed:
            now = time.monotonic()
            return entry.worked + now - self._working.get(entry, now)

    def has_free_slot(self) -> bool:
        with self._changed:
            return len(self._working) + len(self._waiting) < self.slots

    def threads_each(self) -> int:
        """How many threads a solve may use without taking another's core."""
        with self._changed:
            return max(1, self.slots // max(1, len(self._working) + len(self._waiting)))

    def _in_order(self) -> list[QueueEntry]:
        return sorted(self._waiting, key=lambda entry: entry.visitor.last_served)

    def _release_slot(self, entry: QueueEntry) -> None:
        if entry in self._working:
            entry.worked += time.monotonic() - self._working.pop(entry)
        elif entry in self._waiting:
            self._waiting.remove(entry)
        else:
            return
        self._changed.notify_all()


# Two slots at least: a compilation, which cannot step aside, must not hold up everyone.
SHARED_QUEUE = FairQueue(slots=max(2, core_count()))
