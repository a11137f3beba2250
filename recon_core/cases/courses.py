"""A treatment as users give it: courses of doses, each counted from t = 0, a scan or a date."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import groupby
from operator import attrgetter
from typing import Any

from recon_core.errors import InputError
from recon_core.model.therapies import Dose, Doses, in_order


class Clock(StrEnum):
    """What a course's first day counts from. Each is named by its column in a table."""

    START = "day"
    SCAN = "days_before"
    CALENDAR = "date"


@dataclass(frozen=True)
class Course:
    kind: str
    dose: float
    first: float
    """It counts forwards on every clock. A date is its ordinal."""
    clock: Clock = Clock.START
    every: float = 0.0
    number: int = 1

    def __post_init__(self) -> None:
        Dose(0 if self.clock is Clock.CALENDAR else self.first, self.kind, self.dose)
        Dose(0, self.kind, self.dose).repeated(self.every, self.number)

    def from_scan(self, scan_date: int | None) -> "Course":
        """Without a date, given the ordinal of the last scan's."""
        if self.clock is not Clock.CALENDAR:
            return self
        if scan_date is None:
            raise InputError("The doses have dates, so give the date of the last scan too.")
        return replace(self, first=self.first - scan_date, clock=Clock.SCAN)

    def doses(self, scan_day: float) -> Doses:
        """From t = 0, if the last scan is on that day."""
        assert self.clock is not Clock.CALENDAR
        first = self.first + (scan_day if self.clock is Clock.SCAN else 0)
        return Dose(first, self.kind, self.dose).repeated(self.every, self.number)

    def as_table(self) -> dict[str, Any]:
        """As a case file has it."""
        first = -self.first if self.clock is Clock.SCAN else self.first
        repeats = {"every": self.every, "number": self.number} if self.number > 1 else {}
        return {self.clock.value: first, "kind": self.kind, "dose": self.dose, **repeats}


def doses_of(courses: Iterable[Course], scan_day: float, scan_date: int | None = None) -> Doses:
    doses: list[Dose] = []
    for course in courses:
        doses += course.from_scan(scan_date).doses(scan_day)
    return in_order(doses)


def joined(courses: Iterable[Course]) -> tuple[Course, ...]:
    """The same doses, with equal ones at equal intervals as one course."""
    found: list[Course] = []
    alike = attrgetter("kind", "dose", "clock")
    for _, group in groupby(sorted(courses, key=lambda each: (alike(each), each.first)), alike):
        first, *later = group
        found.append(first)
        for course in later:
            last = found[-1]
            every = last.every if last.number > 1 else course.first - last.first
            is_next = course.first == last.first + last.number * every and every >= 0.01
            if course.number == 1 and is_next:
                found[-1] = replace(last, every=every, number=last.number + 1)
            else:
                found.append(course)
    return tuple(sorted(found, key=attrgetter("clock", "first", "kind")))


def courses_of(doses: Doses) -> tuple[Course, ...]:
    return joined(Course(each.kind, each.amount, each.day) for each in doses)
