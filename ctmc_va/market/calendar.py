"""Calendar dates, coupon periods and day counts. No date is moved for weekends or holidays."""

import calendar
import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from ctmc_va.errors import InputError, suggest
from ctmc_va.spec import brief, is_list, validator

DAYS_A_YEAR = 365  # of model time
DAY_COUNTS = ("30/360", "30E/360", "ACT/360", "ACT/365F", "ACT/ACT ICMA", "ACT/ACT ISDA")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MOST_MOVED = 4  # days
_YEARS = range(1700, 2501)


def is_date(value: object) -> bool:
    """Whether a value is meant as a date, valid or not."""
    is_iso = isinstance(value, str) and _ISO_DATE.fullmatch(value.strip())
    return isinstance(value, date | np.datetime64) or bool(is_iso)


def check_date(name: str, value: object) -> date:
    """A date, from a date, a time stamp or text like 2025-03-31."""
    day = None
    if is_date(value):
        try:
            day = datetime.fromisoformat(str(value).strip()[:10]).date()
        except ValueError:
            day = None
    if day is None or day.year not in _YEARS:
        hint = (
            ". Dates and year fractions cannot be mixed" if isinstance(value, int | float) else ""
        )
        raise InputError(
            f"{name} must be a date from {_YEARS[0]} to {_YEARS[-1]}, such as date(2025, 3, 31) or "
            f"'2025-03-31', got {brief(value)}{hint}"
        )
    return day


def check_dates(name: str, values: Any) -> tuple[date, ...]:
    """Dates in rising order."""
    if not is_list(values):
        raise InputError(f"{name} must be a list of dates, got {brief(values)}")
    days = tuple(check_date(f"{name}[{k}]", value) for k, value in enumerate(values))
    for earlier, later in pairwise(days):
        if later <= earlier:
            raise InputError(f"{name} is out of order ({later} follows {earlier}): dates must rise")
    return days


def _plain(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper()).replace("ACTUAL", "ACT").replace("FIXED", "F")


def _check_day_count(name: str, value: object) -> str:
    known = {_plain(count): count for count in DAY_COUNTS}
    known |= dict.fromkeys(("ACTACT", "ACTACTISMA"), "ACT/ACT ICMA")
    if not isinstance(value, str) or _plain(value) not in known:
        raise InputError(
            f"{name}={brief(value)} is not a known day count. {suggest(str(value), DAY_COUNTS)}"
        )
    return known[_plain(value)]


Day = Annotated[date, validator(check_date)]
DayCount = Annotated[str, validator(_check_day_count)]


def _last_day(year: int, month: int) -> int:
    return calendar.monthrange(year, month)[1]


def roll_day(anchor: date, *others: date) -> int:
    """The day of the month that dates run on from `anchor`; 31 stands for the month's end.

    A month's end is taken as such, unless one of `others` shows a day that it was cut short from.
    """

    def is_last(day: date) -> bool:
        return day.day == _last_day(day.year, day.month)

    if not is_last(anchor):
        return anchor.day
    return next((day.day for day in others if day.day >= anchor.day and not is_last(day)), 31)


def _add_months(day: date, months: int, on: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(on, _last_day(year, month + 1)))


def roll(anchor: date, months: int, past: date, *others: date) -> list[date]:
    """Dates `months` apart from `anchor`, in rising order, as far as one at or beyond `past`."""
    days, on = [anchor], roll_day(anchor, *others)
    while (past - days[-1]).days * months > 0:
        days.append(_add_months(anchor, months * len(days), on))
    return sorted(days)


def dates_apart(period: float, start: date, end: date, maturity: date) -> list[date]:
    """From `start` up to `end`: by months if `period` is a whole number of them, else by days."""
    if abs(12 * period - round(12 * period)) < 1e-6 * period:
        days = roll(start, round(12 * period), max(start, end), maturity, end)
        return [day for day in days if day <= end]
    gap = max(DAYS_A_YEAR * period, 1.0)
    count = math.floor((end - start).days / gap + 1e-6) + 1
    return [start + timedelta(round(k * gap)) for k in range(count)]


def is_regular(start: date, end: date, months: int) -> bool:
    """Whether a period is that many months, but for dates moved off weekends and holidays."""
    return abs((end - _add_months(start, months, roll_day(start, end))).days) <= _MOST_MOVED


def regular_dates(bounds: Sequence[date], months: int) -> list[date]:
    """The bounds of coupon periods, with an odd first or last one replaced by regular periods."""
    days = list(bounds)
    if len(bounds) > 2 and not is_regular(bounds[-2], bounds[-1], months):
        days[-2:] = roll(bounds[-2], months, bounds[-1], *bounds[1:-1])
    if not is_regular(bounds[0], bounds[1], months):
        days[:2] = roll(bounds[1], -months, bounds[0], *bounds[1:])
    return days


def year_fraction(
    day_count: str, start: date, end: date, regular: Sequence[date], frequency: int
) -> float:
    """From `start` to `end`. ICMA counts the share of each of the `regular` periods covered."""
    if day_count.startswith("30"):
        first = min(start.day, 30)
        last = min(end.day, 30) if day_count == "30E/360" or first == 30 else end.day
        return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
    if day_count == "ACT/ACT ISDA":
        return end.year - start.year + _share_of_year(end) - _share_of_year(start)
    if day_count == "ACT/ACT ICMA":
        return (_periods_until(end, regular) - _periods_until(start, regular)) / frequency
    return (end - start).days / (360 if day_count == "ACT/360" else 365)


def _share_of_year(day: date) -> float:
    return (day - date(day.year, 1, 1)).days / (365 + calendar.isleap(day.year))


def _periods_until(day: date, regular: Sequence[date]) -> float:
    k = min(bisect_right(regular, day), len(regular) - 1) - 1
    return k + (day - regular[k]) / (regular[k + 1] - regular[k])
