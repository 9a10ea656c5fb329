"""Calls and puts on the fund."""

from typing import Literal

import numpy as np

from ctmc_va.contracts.exercise import early_exercise
from ctmc_va.contracts.timeline import Action, Contract, Event, Leg, Linear, Timeline
from ctmc_va.market.schedules import When, check_within
from ctmc_va.spec import Positive, Term


class Option(Contract):
    """The right to buy (`"call"`) or sell (`"put"`) one share for `strike`.

    `exercise` is `None` for a European option, `Anytime()` for an American one, and dates for a
    Bermudan. Maturity is always an exercise date.
    """

    kind: Literal["call", "put"]
    strike: Positive
    maturity: Term
    exercise: When | None = None

    def _check(self) -> None:
        if self.exercise is not None:
            check_within("exercise", self.exercise, self.maturity)

    def _timeline(self) -> Timeline:
        sign = 1.0 if self.kind == "call" else -1.0
        exercise = Action({Leg.VALUE: Linear(cash=-sign * self.strike, units=sign)})
        early, rights = early_exercise(exercise, self.exercise or (), self.maturity)
        return Timeline(
            horizon=self.maturity,
            notional=self.strike,
            events=(early, Event(np.array([self.maturity]), exercise, is_exercise=True)),
            rights=rights,
            landmarks=np.array([self.strike]),
        )
