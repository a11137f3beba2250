"""When a scan was taken, as people write it: days before the last scan, or a date."""

import math
import re
from collections.abc import Iterable
from datetime import date, datetime

from dateutil import parser

from recon_core.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_DAYS = re.compile(r"\s*(d|days?)$", re.IGNORECASE)
_DICOM = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d|\d{4}|\d{6}(\.\d+)?|\.0)?([+-]\d{4})?")
"""A date, perhaps with a time and a zone. Anonymising may shift it by centuries."""
_MONTH = r"(0?[1-9]|1[0-2])"
_MONTH_AND_YEAR = re.compile(rf"{_MONTH}[./-](?P<year>\d{{4}})")
_YEAR_AND_MONTH = re.compile(r"(?P<year>\d{4})(\.(0[1-9]|1[0-2])|[/-]\d\d?|0[1-9]|1[0-2])")
_YEAR_FIRST = re.compile(r"\d{4}\D|\d{8}")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d{4}")
"""Wherever dates are written with dots, the day comes first."""
_DEFAULT_DATES = (datetime(2000, 1, 1), datetime(2004, 3, 2))
"""The parser fills in what a text leaves out from a default, so such a text gives two dates."""
_LONGEST_SERIES = 50
"""In years. A number this close to the last scan's year may be a year too."""
_EXAMPLE = "Write it as 2024-03-31."


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Whether it does in a column of dates such as 25/03/2024. None if they do not show it."""
    pairs = (re.match(r"\s*(\d\d?)[/-](\d\d?)[/-]\d{4}", text) for text in texts)
    shown = {int(pair[1]) > 12 for pair in pairs if pair and max(map(int, pair.groups())) > 12}
    return shown.pop() if len(shown) == 1 else None


def _day_first_options(text: str, day_first: bool | None) -> list[bool]:
    if _YEAR_FIRST.match(text):
        return [False]
    if _DOTTED.match(text):
        return [True]
    return [True, False] if day_first is None else [day_first]


def _partial(text: str, remedy: str = _EXAMPLE) -> InputError:
    return InputError(f"The date {text!r} lacks its day or its month. {remedy}")


def read_date(text: str, day_first: bool | None = None) -> date:
    """`day_first` decides a date such as 03/04/2024, which is otherwise refused."""
    text = " ".join(text.split())
    if len(text) > 80 or not re.search(r"\d{4}", text):
        raise InputError(f"{text[:80]!r} is not a date with its year in full. {_EXAMPLE}")
    if _MONTH_AND_YEAR.fullmatch(text) or _YEAR_AND_MONTH.fullmatch(text):
        raise _partial(text)
    try:
        dicom = _DICOM.fullmatch(text)
        if dicom:
            return date(*map(int, dicom.groups()[:3]))
        readings = [
            {
                parser.parse(text, default=default, dayfirst=option, ignoretz=True).date()
                for default in _DEFAULT_DATES
            }
            for option in _day_first_options(text, day_first)
        ]
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{text!r} is not a date. {_EXAMPLE}") from error
    if len(readings[0]) > 1:
        raise _partial(text)
    first, *others = sorted(set.union(*readings))
    if others:
        raise InputError(
            f"The date {text!r} is ambiguous: it may be {first.day} {first:%B} or "
            f"{others[0].day} {others[0]:%B}. Write it as {first} or {others[0]}."
        )
    return first


def days_before(when: str, last: str | None) -> float:
    """The days from `when` to the last scan. Its date, `last`, is needed if `when` is a date."""
    when = when.strip()
    if len(when) > 80:
        raise _neither(when)
    number = _DAYS.sub("", when)
    if _NUMBER.fullmatch(number) and not _DICOM.fullmatch(when):
        if _is_partial_date(when, last):
            raise _partial(when, f"{_EXAMPLE} If days are meant, write {when}d.")
        if float(number) < 0:
            raise InputError(f"Days count back from the last scan, so {when} needs no minus sign.")
        if math.isinf(float(number)):
            raise _neither(when)
        return float(number)
    if not re.search(r"\d{4}", when):
        raise _neither(when)
    day = read_date(when)
    if not last:
        raise InputError(f"To count from the date {day}, give the date of the last scan too.")
    end = read_date(last)
    if day > end:
        raise InputError(f"{day} is after the last scan, on {end}. The latest is the measurement.")
    return float((end - day).days)


def _neither(when: str) -> InputError:
    return InputError(f"{when[:80]!r} is neither days, such as 365, nor a date such as 2024-03-31.")


def _is_partial_date(number: str, last: str | None) -> bool:
    """Such as 03.2022. A year alone is a likely number of days, unless dates are in use."""
    with_month = _MONTH_AND_YEAR.fullmatch(number) or _YEAR_AND_MONTH.fullmatch(number)
    if with_month and number.startswith("0"):
        return True
    if with_month:
        year = int(with_month["year"])
    elif last and re.fullmatch(r"\d{4}", number):
        year = int(number)
    else:
        return False
    latest = read_date(last).year if last else date.today().year
    return latest - _LONGEST_SERIES <= year <= latest + 1


def may_be_year(when: str) -> bool:
    """Whether a number that was taken for days might have been meant as a recent year."""
    return _is_partial_date(when.strip(), str(date.today()))
