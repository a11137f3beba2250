"""The queue that all visitors share: a few solves at a time, taking short turns."""

import threading
import time
from dataclasses import dataclass

from recon_core.cores import core_count
from recon_core.errors import Cancelled, HindcastError

CAPACITY = 100
"""Solves that may be under way or paused on one server."""
TURN_SECONDS = 0.4


class QueueFull(HindcastError):
    """The server holds as many solves as it may."""


@dataclass(eq=False)
class Visitor:
    """Turns go round visitors, so asking for more solves does not earn more time."""

    last_turn: float = 0.0


@dataclass(eq=False)
class Ticket:
    visitor: Visitor
    paused: bool = False
    cancelled: bool = False
    worked: float = 0.0
    """Seconds of the turns it has completed."""


class FairQueue:
    """A solve calls `take_turn` at every time step, and waits there when it has to."""

    def __init__(self, slots: int, capacity: int = CAPACITY, turn: float = TURN_SECONDS) -> None:
        self.slots, self.capacity, self.turn = slots, capacity, turn
        self._changed = threading.Condition()
        self._tickets: set[Ticket] = set()
        self._working: dict[Ticket, float] = {}
        self._waiting: list[Ticket] = []

    def __len__(self) -> int:
        return len(self._tickets)

    def join(self, visitor: Visitor) -> Ticket:
        with self._changed:
            if len(self._tickets) >= self.capacity:
                raise QueueFull(
                    f"The server is full: it holds {self.capacity} solves. Try again in a minute."
                )
            ticket = Ticket(visitor)
            self._tickets.add(ticket)
            return ticket

    def leave(self, ticket: Ticket) -> None:
        with self._changed:
            self._step_aside(ticket)
            self._tickets.discard(ticket)

    def signal(self, ticket: Ticket, *, paused: bool = False, cancelled: bool = False) -> None:
        with self._changed:
            ticket.paused = paused
            ticket.cancelled |= cancelled
            self._changed.notify_all()

    def take_turn(self, ticket: Ticket) -> None:
        """Return once the ticket holds a slot. Raise `Cancelled` if it never will."""
        with self._changed:
            while not ticket.cancelled:
                now = time.monotonic()
                if ticket.paused:
                    self._step_aside(ticket)
                elif ticket in self._working:
                    if not self._waiting or now - self._working[ticket] < self.turn:
                        return
                    self._step_aside(ticket)
                    continue
                else:
                    if ticket not in self._waiting:
                        self._waiting.append(ticket)
                    if len(self._working) < self.slots and self._in_order()[0] is ticket:
                        self._step_aside(ticket)
                        self._working[ticket] = ticket.visitor.last_turn = now
                        return
                self._changed.wait()
        raise Cancelled

    def place(self, ticket: Ticket) -> int:
        """1 for the next to be served, and 0 for a ticket that is not waiting."""
        with self._changed:
            order = self._in_order()
            return order.index(ticket) + 1 if ticket in order else 0

    def seconds_worked(self, ticket: Ticket) -> float:
        with self._changed:
            now = time.monotonic()
            return ticket.worked + now - self._working.get(ticket, now)

    def has_free_slot(self) -> bool:
        with self._changed:
            return len(self._working) + len(self._waiting) < self.slots

    def threads_each(self) -> int:
        """How many threads a solve may use without taking another's core."""
        with self._changed:
            return max(1, self.slots // max(1, len(self._working) + len(self._waiting)))

    def _in_order(self) -> list[Ticket]:
        return sorted(self._waiting, key=lambda ticket: ticket.visitor.last_turn)

    def _step_aside(self, ticket: Ticket) -> None:
        if ticket in self._working:
            ticket.worked += time.monotonic() - self._working.pop(ticket)
        elif ticket in self._waiting:
            self._waiting.remove(ticket)
        else:
            return
        self._changed.notify_all()


# Two slots at least: a compilation, which cannot step aside, must not hold up everyone.
SHARED_QUEUE = FairQueue(slots=max(2, core_count()))
