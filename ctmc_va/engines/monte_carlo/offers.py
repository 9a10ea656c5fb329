"""What a contract offers on each date of a simulation, path by path."""

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.engines.agenda import Agenda
from ctmc_va.engines.ledger import Ledger, Payout
from ctmc_va.engines.steps import StepPlan

_FAR = np.array([1e12])


class Offers:
    """Amounts are by leg and path. They are net of `units` times the ratio, whose mean is known.

    Those units are the contract's income, and its slope in a very large fund. What is left cannot
    grow with the fund, so rare paths cannot carry much of its mean.
    """

    def __init__(self, ledger: Ledger, plan: StepPlan) -> None:
        agenda = Agenda(ledger, plan)
        self._events = {int(plan.places[edge]): items for edge, items in agenda.events.items()}
        self._rights = {
            date: payout
            for edge, payout in agenda.rights.items()
            for date in range(plan.places[edge], plan.places[edge + 1])
        }
        forced = (
            d for d, items in self._events.items() if not all(i.event.optional for i in items)
        )
        self.last = min(forced, default=plan.steps)
        self._slope = np.zeros((len(ledger.legs), 1))
        far = self.final(_FAR)
        for date in range(self.last):
            if (offer := self.at(date, _FAR)) is not None:
                far = _better(far, offer)
        self._slope = far / _FAR
        self.units = agenda.income[0] + self._slope[:, 0]

    def at(self, date: int, ratio: Array) -> Array | None:
        """The best that the holder may take on a date before the last, if anything."""
        choices = [(payout, row) for _, payout, row in self._events.get(date, ())]
        if date in self._rights:
            choices.append((self._rights[date], date))
        best = None
        for payout, row in choices:
            offer = _table(payout, row, ratio)
            best = offer if best is None else _better(best, offer)
        return None if best is None else best - self._slope * ratio

    def final(self, ratio: Array) -> Array:
        """What those who stayed get on the last date."""
        best = np.zeros((len(self._slope), len(ratio)))
        for event, payout, row in self._events.get(self.last, ()):
            offer = _table(payout, row, ratio)
            best = _better(best, offer) if event.optional else offer
        return best - self._slope * ratio

    def impatience(self, date: int, ratio: Array) -> Array | float:
        """What it costs to put off a continuous right until the next date."""
        if date not in self._rights:
            return 0.0
        now, later = (_table(self._rights[date], row, ratio)[0] for row in (date, date + 1))
        return np.asarray(np.maximum(now - later, 0.0))


def _table(payout: Payout, row: int, ratio: Array) -> Array:
    return np.asarray(payout.table(row, ratio[None])[0])


def _better(first: Array, second: Array) -> Array:
    return np.where(second[0] > first[0], second, first)
