"""Engines for contracts with no decision before the horizon, which need only the law there."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.engines.agenda import Agenda, Item
from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.engines.engine import Engine, Estimate, Job
from ctmc_va.engines.ledger import check_finite
from ctmc_va.engines.steps import plan_steps

_ROUNDING = 1e-14
_PERIODS = 256  # over which fees and deaths are summed


class Put(NamedTuple):
    """`E max(strike - ratio, 0)` with its error, and its first two derivatives by the strike."""

    value: float
    error: float
    probability: float
    density: float
    terms: int = 0


def certain_put(strike: float) -> Put:
    """The put on a ratio that stays at 1."""
    return Put(max(strike - 1, 0.0), 0.0, float(np.heaviside(strike - 1, 0.5)), 0.0)


class TerminalEngine(Engine):
    """The payoff is a line in the ratio, plus a put at each of its kinks."""

    @abstractmethod
    def _put(self, job: Job, strike: float, tolerance: float) -> Put:
        """The put on the ratio at the horizon."""

    def _refusal(self, job: Job) -> str | None:
        timeline = job.ledger.timeline
        if timeline.ends_early:
            return "it has no early exercise or surrender"
        if not all(event.action.is_linear for event in timeline.events if len(event.times)):
            return "it needs a payoff made of straight lines"
        return super()._refusal(job)

    def _estimates(self, job: Job) -> Iterator[Estimate]:
        with np.errstate(all="ignore"):
            estimate = self._estimate(job)
        yield estimate

    def _estimate(self, job: Job) -> Estimate:
        ledger, horizon = job.ledger, job.ledger.timeline.horizon
        plan = plan_steps(ledger.timeline, horizon / _PERIODS, np.empty(0), sharpen=False)
        agenda = Agenda(ledger, plan)
        strikes, cash, units = _pieces(agenda.events[1], len(ledger.legs))
        income = agenda.income[0]
        legs, slope, bend = cash[-1] + units[-1] + income, units[-1, 0] + income[0], 0.0
        errors = np.abs(income - ledger.income(plan.times[::2])[0]) + ledger.padding
        errors += _ROUNDING * (np.abs([cash, units]).max() + np.abs(income))
        terms = 0
        for k, strike in enumerate(strikes.tolist()):
            puts = units[k + 1] - units[k]
            jumps = cash[k] - cash[k + 1] - puts * strike
            put = self._put(job, strike, job.tolerance / len(strikes) / np.abs(puts).max())
            legs += puts * put.value + jumps * put.probability
            errors += np.abs(puts) * put.error
            slope += puts[0] * (put.value - strike * put.probability)
            bend += puts[0] * strike * (strike * put.density)
            terms = max(terms, put.terms)
        extras = float(slope / ledger.fund), float(bend / ledger.fund / ledger.fund), 0.0
        check_finite(np.array([*legs, *errors, *extras]))
        diagnostics = Diagnostics(engine=repr(self), states=(terms,) if terms else ())
        return Estimate(legs, errors, extras, bool(errors.max() <= job.tolerance), diagnostics)


def _pieces(items: list[Item], legs: int) -> tuple[Array, Array, Array]:
    """The ratios at which the payoff bends; and its cash and units, by piece and leg."""
    lines = [np.zeros((2, legs))]
    for event, payout, row in items:
        line = np.array([part[row] for part in payout.linear])
        lines = [*lines, line] if event.optional else [line]
    crossings = [(a[0, 0] - b[0, 0]) / (b[1, 0] - a[1, 0]) for a, b in combinations(lines, 2)]
    kinks = np.unique([at for at in crossings if 0 < at < np.inf])
    edges = np.concatenate([[0.0], kinks, [2 * kinks.max(initial=1.0)]])
    inside, table = (edges[:-1] + edges[1:]) / 2, np.array(lines)
    chosen = np.argmax(table[:, 0, :1] + table[:, 1, :1] * inside, axis=0)
    changes = np.flatnonzero(np.diff(chosen))
    pieces = table[chosen[np.append(0, changes + 1)]]
    return kinks[changes], pieces[:, 0], pieces[:, 1]
