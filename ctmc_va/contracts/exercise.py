"""A holder's choice on a schedule, as events and rights."""

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.contracts.timeline import Action, Event, Right
from ctmc_va.market.schedules import SAME_TIME, Anytime, When, dates, window


def early_exercise(
    action: Action, when: When, maturity: float, breaks: Array | None = None
) -> tuple[Event, tuple[Right, ...]]:
    """The dates and windows, before maturity, on which `action` may be taken.

    `breaks` are the times at which its amounts jump or have a kink.
    """
    rights: tuple[Right, ...] = ()
    if isinstance(when, Anytime):
        start, end = window(when, maturity)
        if end - start > SAME_TIME:
            rights = (Right(start, end, action),)
        inside = () if breaks is None else breaks[(breaks >= start) & (breaks < end)]
        times = np.append(inside, end)
    else:
        times = dates(when, maturity)
    return Event(times[times < maturity - SAME_TIME], action, is_exercise=True), rights
