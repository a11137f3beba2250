"""When a scan was taken, as people write it: days before the last scan, or a date."""

import re
from datetime import date, datetime

from dateutil import parser

from recon_core.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_DAYS = re.compile(r"\s*(d|days?)$", re.IGNORECASE)
_DICOM_DATE = re.compile(r"(19|20)\d{6}")
_YEAR_FIRST = re.compile(r"\d{4}\D|\d{8}")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d{4}")
"""Wherever dates are written with dots, the day comes first."""
_DEFAULT_DATES = (datetime(2000, 1, 1), datetime(2004, 3, 2))
"""The parser fills in what a text leaves out from a default, so such a text gives two dates."""


def _day_first_options(text: str) -> list[bool]:
    if _YEAR_FIRST.match(text):
        return [False]
    if _DOTTED.match(text):
        return [True]
    return [True, False]


def read_date(text: str) -> date:
    text = " ".join(text.split())
    if len(text) > 80 or not re.search(r"\d{4}", text):
        raise InputError(
            f"{text[:80]!r} is not a date with its year in full. Write it as 2024-03-31."
        )
    try:
        readings = [
            {
                parser.parse(text, default=default, dayfirst=day_first, ignoretz=True).date()
                for default in _DEFAULT_DATES
            }
            for day_first in _day_first_options(text)
        ]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{text!r} is not a date. Write it as 2024-03-31.") from error
    if len(readings[0]) > 1:
        raise InputError(f"The date {text!r} lacks its day or its month. Write it as 2024-03-31.")
    first, *others = sorted(set.union(*readings))
    if others:
        raise InputError(
            f"The date {text!r} is ambiguous: it may be {first.day} {first:%B} or "
            f"{others[0].day} {others[0]:%B}. Write it as {first} or {others[0]}."
        )
    return first


def days_before(when: str, last: str | None) -> float:
    """The days from `when` to the last scan. Its date, `last`, is needed if `when` is a date."""
    number = _DAYS.sub("", when.strip())
    if _NUMBER.fullmatch(number) and not _DICOM_DATE.fullmatch(number):
        if float(number) < 0:
            raise InputError(f"Days count back from the last scan, so {when} needs no minus sign.")
        return float(number)
    if not re.search(r"\d{4}", when):
        raise InputError(
            f"{when[:80]!r} is neither days, such as 365, nor a date such as 2024-03-31."
        )
    day = read_date(when)
    if not last:
        raise InputError(f"To count from the date {day}, give the date of the last scan too.")
    end = read_date(last)
    if day > end:
        raise InputError(f"{day} is after the last scan, on {end}. The latest is the measurement.")
    return float((end - day).days)
