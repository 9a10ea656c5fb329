"""How holders leave a variable annuity."""

from ctmc_va.contracts.charges import Charge, break_times, split_account
from ctmc_va.contracts.exercise import early_exercise
from ctmc_va.contracts.timeline import Action, Event, Leg, Right
from ctmc_va.market.schedules import Anytime, When
from ctmc_va.spec import Spec


class OptimalSurrender(Spec):
    """At the times `at` the holder may take `1 - charge` times the account, which ends all.

    The holder does so whenever that is worth more than staying. `charge` is a number; a list by
    policy year, whose entry `k` (from 1) covers `k - 1 < t <= k`, with nothing after the last; an
    `ExponentialCharge`; or a function of a time and an array of accounts.
    """

    charge: Charge = 0.0
    at: When = Anytime()

    def _choices(self, maturity: float, premium: float) -> tuple[Event, tuple[Right, ...]]:
        paid, kept = split_account(self.charge, maturity)
        surrender = Action({Leg.VALUE: paid, Leg.FEE_INCOME: kept})
        if not isinstance(self.at, Anytime):
            return early_exercise(surrender, self.at, maturity)
        breaks = break_times(self.charge, maturity, premium)
        return early_exercise(surrender, self.at, maturity, breaks)
