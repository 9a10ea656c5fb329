"""The fee at which an annuity is worth its account."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.polynomial.polynomial import polyfit

from ctmc_va.contracts.annuities import VariableAnnuity
from ctmc_va.contracts.timeline import Leg
from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.engines.ledger import Ledger, Payout, check_finite
from ctmc_va.engines.reading import Opening
from ctmc_va.engines.refinement import Aim, Engine, Rung, Sample, refine
from ctmc_va.errors import InputError, NoFairFeeError
from ctmc_va.market.schedules import SAME_TIME
from ctmc_va.models.funds import FundModel, total_variance
from ctmc_va.spec import brief
from ctmc_va.valuation.request import (
    DEFAULT_TOL,
    Request,
    check_annuity,
    warn_if_short,
    with_error,
)
from ctmc_va.valuation.roots import Root, falling_root

_NOTHING = 1e-10  # of the account


@dataclass(frozen=True, kw_only=True)
class FairFee:
    """`fee` and its `error` are decimals a year. `contract` is the annuity at that fee."""

    fee: float
    error: float
    converged: bool
    contract: VariableAnnuity = field(repr=False)
    diagnostics: Diagnostics = field(repr=False)

    def __float__(self) -> float:
        return self.fee

    def __str__(self) -> str:
        note = "" if self.converged else " (not converged)"
        return f"{with_error(100 * self.fee, 100 * self.error)} % a year{note}"


def fair_fee(
    annuity: VariableAnnuity,
    model: FundModel,
    *,
    solve_for: Literal["rate"] = "rate",
    engine: Engine | None = None,
    tol: float = DEFAULT_TOL,
) -> FairFee:
    """The smallest fee at which the value equals the account, to within `tol`.

    The annuity's own fee is ignored, and its surrender right counts. Raises `NoFairFeeError` if the
    contract is worth less than the account with no fee, or more at every fee.
    """
    if solve_for != "rate":
        raise InputError(f"solve_for must be 'rate' for a constant fee, got {brief(solve_for)}")
    request = Request.checked(check_annuity("annuity", annuity), model, engine, tol)
    search = _Search(annuity, request)
    if search.is_never_below_account():
        search.check_free_is_fair()
    ledger = search.ledger(search.highest)  # at which surrender, if allowed, is used
    aim = Aim.TODAYS_BOUNDARY if search.touches else Aim.VALUE
    ladder = request.engine._ladder(ledger, request.model, min(request.tol, DEFAULT_TOL), aim)
    estimate = refine(
        ladder,
        partial(search.measure, ladder.cutoff),
        lambda rung: search.solves * rung.cost(ledger),
        request.tol,
    )
    fee, error = float(estimate.figures[0]), float(estimate.errors[0])
    if fee < -error:
        raise search.failure("less than its account even with no fee")
    warn_if_short("the fair fee", error, request.tol)
    fee = max(fee, 0.0)
    return FairFee(
        fee=fee,
        error=error,
        converged=estimate.converged,
        contract=annuity.model_copy(update={"fee": fee}),
        diagnostics=estimate.diagnostics,
    )


class _Search:
    """Finds the fair fee on each grid, starting from the one before, for `refine` to extrapolate.

    Usually the value crosses the account, and fees a little below zero are allowed so that a root
    at zero converges like any other. But where the holder may leave today for nothing, the value
    only touches the account and stays there. The fee is then the one that brings today's surrender
    boundary down to the account.
    """

    def __init__(self, annuity: VariableAnnuity, request: Request) -> None:
        self.annuity, self.request = annuity, request
        horizon, ledger = request.timeline.horizon, self.ledger(0.0)
        self.account, self.touches = ledger.fund, _leaving_is_free(ledger)
        self.lowest = 0.0 if self.touches else -min(1.0, 1 / horizon)
        self.highest = max(1.0, 20 / horizon) * (1000 if self.touches else 1)
        self.is_flat, self.solves = False, 2
        self.root = Root(min(0.01, 0.1 / horizon), slope=-self.account * horizon / 2)

    def ledger(self, fee: float) -> Ledger:
        """Without dated surrender today, which only flattens the value beyond the fair fee."""
        timeline = replace(self.request.timeline, fees=self.annuity._fees(fee))
        events = tuple(
            replace(event, times=event.times[event.times > SAME_TIME]) for event in timeline.events
        )
        return Ledger(replace(timeline, events=events), self.request.model, [Leg.VALUE])

    def is_never_below_account(self) -> bool:
        """Whether the guarantee alone is worth the account, so that the value cannot cross it."""
        ledger = self.ledger(self.highest)
        if self.touches:
            ledger = Ledger(ledger.timeline.without_exercise(), self.request.model, ledger.legs)
        return bool(self.request.coarse_reading(ledger).legs[0] >= (1 - _NOTHING) * self.account)

    def check_free_is_fair(self) -> None:
        """Raise, unless the value is the account at every fee; the search then ends at zero."""
        free = replace(self.request, timeline=self.ledger(0.0).timeline, tol=1e-6)
        estimate = free.estimate([Leg.VALUE])
        if estimate.figures[0] - estimate.errors[0] > self.account:
            raise self.failure("more than its account at every fee")
        self.is_flat = True

    def measure(self, cutoff: float, rung: Rung) -> Sample:
        if self.is_flat:
            return Sample(np.zeros(1))
        blurs = []

        def gap(fee: float) -> float:
            reading = rung.solve(self.ledger(fee))
            blurs.append(reading.blur + cutoff)
            check_finite(reading.legs)
            if self.touches and reading.opening:
                return _room_below_boundary(reading.opening)
            return float(reading.legs[0]) - self.account

        precision = max(self.request.tol / 100, 1e-13)
        root = falling_root(gap, self.root, self.lowest, self.highest, precision)
        root = root._replace(at=min(root.at, self.highest))  # a coarse grid may fall short
        if root.at == -math.inf and not self.touches:
            raise self.failure("less than its account even with no fee")
        self.root = root._replace(at=max(root.at, self.lowest))
        self.solves = max(len(blurs), 2)
        blur = self._lag(rung) if self.touches else blurs[-1] / abs(root.slope)
        return Sample(np.array([self.root.at]), blur=blur + precision)

    def _lag(self, rung: Rung) -> float:
        """The bias of a fee so high that in one step it takes much of the way to the boundary."""
        fee, horizon = self.root.at, self.request.timeline.horizon
        variance = total_variance(self.request.model._variance(), horizon)
        return 0.06 * fee * min((fee * horizon) ** 2 / (variance * rung.steps + 1e-300), 5.0)

    def failure(self, verdict: str) -> NoFairFeeError:
        def value(fee: float) -> float:
            request = replace(self.request, timeline=self.ledger(fee).timeline, tol=1e-4)
            return float(request.estimate([Leg.VALUE]).figures[0])

        return NoFairFeeError(
            f"the annuity is worth {verdict}: the account is {self.annuity._account():g}, and the "
            f"value is {value(0.0):.6g} with no fee and {value(self.highest):.6g} with a fee of "
            f"{self.highest:.0%} a year"
        )


def _room_below_boundary(opening: Opening) -> float:
    """How far today's surrender boundary lies above the account: exact near zero, rough beyond."""
    fund, margin, node = opening.fund, opening.margin, opening.node
    stride = min(2, (node - 1) // 4)
    cell = fund[node] - fund[node - 1]
    stays, last = margin > _NOTHING * fund[node], node
    while last > 0 and not stays[last]:
        last -= 1
    while last < len(fund) - 2 and stays[last + 1]:
        last += 1
    rough = float(fund[last] - fund[node] + cell / 2)
    if stride and node - stride < last < node + 6:
        # The slope of the margin is followed to zero, as a grid shifts all its heights alike.
        below = node - stride * np.arange(1, 5)
        _, slope, bend, _ = polyfit((fund[below] - fund[node]) / cell, margin[below], 3)
        if bend > 0 and abs(exact := -cell * slope / (2 * bend)) < 8 * cell:
            return float(exact)
    return rough


def _leaving_is_free(ledger: Ledger) -> bool:
    """Whether the holder may take the whole account at any moment from today."""
    now, one = np.array([4 * SAME_TIME]), np.ones((1, 1))
    return any(
        Payout(ledger, right.action, now, 0 * one).table(0, one).item()
        >= (1 - _NOTHING) * (ledger.survival(now) * ledger.prepaid(now)).item()
        for right in ledger.timeline.rights
        if right.start <= SAME_TIME
    )
