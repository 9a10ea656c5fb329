"""When something may happen: at any time in a window, at a fixed period, or on listed dates."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.errors import InputError, InputWarning, warn
from ctmc_va.limits import MAX_DATES
from ctmc_va.spec import LIST, RISING, Spec, Term, Time, brief, checker, is_list, validator

SAME_TIME = 1e-9  # years; times closer than this are one date


class Anytime(Spec):
    """At any moment from `start` to `end`, both included. `end` defaults to maturity."""

    start: Time = 0.0
    end: Time | None = None

    def _check(self) -> None:
        _check_order(self.start, self.end)


class Every(Spec):
    """Each `period` years from `start` (default: after one period) up to and including `end`.

    `end` defaults to maturity. It is a date only if it falls on the period.
    """

    period: Term
    start: Time | None = None
    end: Time | None = None

    def __init__(
        self,
        period: float | None = None,
        start: float | None = None,
        end: float | None = None,
        **unknown: Any,
    ) -> None:
        given = {} if period is None else {"period": period}
        super().__init__(**given, start=start, end=end, **unknown)  # type: ignore[call-arg]

    def _check(self) -> None:
        _check_order(self.period if self.start is None else self.start, self.end)


def _check_order(start: float, end: float | None) -> None:
    if end is not None and end < start:
        raise ValueError(f"end={end:g} is before the start, {start:g}")


_check_times = checker(Annotated[tuple[Time, ...], LIST, RISING])


def _check_when(name: str, when: Any) -> object:
    if isinstance(when, Anytime | Every):
        return when
    if not is_list(when):
        raise InputError(
            f"{name} must be Anytime(), Every(period) or a list of times, got {brief(when)}"
        )
    _check_count(name, len(when))
    return _check_times(name, when)


def _check_count(name: str, count: float) -> None:
    if count > MAX_DATES:
        raise InputError(f"{name} has {count:,.0f} dates; the limit is {MAX_DATES:,}")


When = Annotated[Anytime | Every | Sequence[float], validator(_check_when)]


def check_within(name: str, when: When, maturity: float) -> None:
    """Refuse a schedule that names a time after maturity, or has too many dates."""
    if isinstance(when, Anytime | Every):
        last = max(when.start or 0.0, when.end or 0.0)
    else:
        last = when[-1]
    if last > maturity + SAME_TIME:
        raise InputError(f"{name} has the time {last:g}, which is after maturity ({maturity:g})")
    if isinstance(when, Every):
        count = _periods(when, maturity)[1]
        _check_count(name, count)
        if count < 1 and when.period > 1:
            warn(
                f"{name}=Every({when.period:g}) is every {when.period:g} years, so has no date by "
                f"maturity. For {when.period:g} times a year, write Every(1 / {when.period:g}).",
                InputWarning,
            )


def _periods(every: Every, maturity: float) -> tuple[float, int]:
    """The first date, and the number of dates."""
    first = every.period if every.start is None else every.start
    last = maturity if every.end is None else every.end
    return first, math.floor(min((last - first + SAME_TIME) / every.period, 1e18)) + 1


def window(anytime: Anytime, maturity: float) -> tuple[float, float]:
    """The first and the last moment."""
    end = maturity if anytime.end is None else min(anytime.end, maturity)
    return min(anytime.start, end), end


def dates(when: Every | Sequence[float], maturity: float) -> Array:
    """The dates, in rising order. One within rounding of maturity is maturity."""
    if isinstance(when, Every):
        first, count = _periods(when, maturity)
        times = first + when.period * np.arange(count)
    else:
        times = np.array(when, dtype=float)
    return np.where(times > maturity - SAME_TIME, maturity, times)


def marks(when: When, maturity: float) -> Array:
    """The dates, or the ends of the window."""
    return np.array(window(when, maturity)) if isinstance(when, Anytime) else dates(when, maturity)


def next_time(when: When, maturity: float, t: Array) -> Array:
    """For each of `t`, the first time of the schedule at or after it; failing that, maturity."""
    if isinstance(when, Anytime):
        start, end = window(when, maturity)
        return np.where(t <= end, np.maximum(t, start), maturity)
    times = dates(when, maturity)
    return np.append(times, maturity)[np.searchsorted(times, t)]
