"""The fee at which an annuity is worth its account."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial

from ctmc_va.contracts.annuities import VariableAnnuity
from ctmc_va.contracts.timeline import Leg
from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.engines.ledger import Ledger, Payout
from ctmc_va.engines.refinement import Engine, Rung, Sample, refine
from ctmc_va.errors import InputError, NoFairFeeError
from ctmc_va.market.schedules import SAME_TIME
from ctmc_va.models.funds import FundModel
from ctmc_va.spec import brief
from ctmc_va.valuation.request import (
    DEFAULT_TOL,
    Request,
    check_annuity,
    warn_if_short,
    with_error,
)

_Excess = Callable[[float], float]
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
    ledger = search.ledger(0.0)
    ladder = request.engine._ladder(ledger, request.model, min(request.tol, DEFAULT_TOL))
    solves = 4 if search.touches else 3
    estimate = refine(
        ladder,
        partial(search.measure, ladder.cutoff),
        lambda rung: solves * rung.cost(ledger) / 2,  # a fee gets twice the budget of a price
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
    """Finds the fair fee on each grid, starting from the one before. The fees are then extrapolated.

    Fees a little below zero are allowed here, so that one at zero converges like any other.
    """

    def __init__(self, annuity: VariableAnnuity, request: Request) -> None:
        self.annuity, self.request = annuity, request
        horizon = request.timeline.horizon
        self.lowest, self.highest = -min(1.0, 1 / horizon), max(1.0, 20 / horizon)
        ledger = self.ledger(0.0)
        self.account = ledger.fund
        self.touches = _leaving_is_free(ledger)
        self.fee, self.slope = min(0.01, 0.1 / horizon), -self.account * horizon / 2
        self.rough = True

    def ledger(self, fee: float) -> Ledger:
        """Without dated surrender today, which only flattens the value beyond the fair fee."""
        timeline = self.annuity.model_copy(update={"fee": fee})._timeline()
        events = tuple(replace(e, times=e.times[e.times > SAME_TIME]) if e.is_exercise else e for e in timeline.events)
        return Ledger(replace(timeline, events=events), self.request.model, [Leg.VALUE])

    def measure(self, cutoff: float, rung: Rung) -> Sample:
        @cache
        def excess(fee: float) -> float:
            return float(rung.solve(self.ledger(fee)).legs[0]) - self.account

        if self.touches:
            self._touch(excess, rung.scale)
        else:
            self._cross(excess)
        return Sample(np.array([self.fee]), blur=cutoff / abs(self.slope) + self._precision())

    def _precision(self) -> float:
        return max(self.request.tol / 200, 1e-13)

    def _cross(self, excess: _Excess) -> None:
        """Secant steps on a falling function, kept within what is known to hold the root."""
        low, high = -np.inf, np.inf
        fee, value = self.fee, excess(self.fee)
        for attempt in range(200):
            step = -value / self.slope
            if not np.isfinite(step) or (attempt and abs(step) <= self._precision()) or not value:
                self.fee = fee + step
                return
            if value > 0 and fee == self.highest:
                raise self.failure("more than its account at every fee")
            if value < 0 and fee == self.lowest:
                raise self.failure("less than its account even with no fee")
            low, high = (fee, high) if value > 0 else (low, fee)
            following = fee + np.copysign(max(abs(step), self._precision()), step)
            if np.isfinite(high - low) and (attempt % 8 == 7 or not low < following < high):
                following = (low + high) / 2
            following = float(np.clip(following, self.lowest, self.highest))
            slope = (excess(following) - value) / (following - fee)
            self.slope = slope if slope < 0 else self.slope / 10
            fee, value = following, excess(following)
            if high - low <= 2 * self._precision():
                break
        self.fee = fee

    def _touch(self, excess: _Excess, scale: int) -> None:
        """Where a holder may leave today for nothing, the excess only touches zero and stays there.

        Close to that point the grid cannot resolve it, so it is located from fees a little lower.
        """
        if self.rough:
            self.fee, self.rough = self._first_zero(excess), False
        if self.fee == 0:
            return
        spacing = 0.16 * scale**-0.6
        for _ in range(20):
            offsets = spacing * np.arange(1.0, 5.0)
            values = np.array([excess(self.fee * (1 - offset)) for offset in offsets])
            if values[0] <= 0.01 * values[1]:  # already past it
                self.fee *= 1 - spacing
                continue
            offset = _foot(Polynomial.fit(offsets, values, 3), spacing)
            self.slope = -values[0] / (spacing * self.fee) or self.slope
            self.fee *= 1 - offset
            if abs(offset) < spacing / 3:
                return

    def _first_zero(self, excess: _Excess) -> float:
        """Roughly the smallest fee at which nothing is left, by bisection of its logarithm."""
        nothing = _NOTHING * self.account
        if excess(self.highest) > nothing:
            raise self.failure("more than its account at every fee")
        low, high = 1e-9, self.highest
        if excess(low) <= nothing:
            return 0.0
        while high > 1.02 * low:
            middle = (low * high) ** 0.5
            low, high = (middle, high) if excess(middle) > nothing else (low, middle)
        return high

    def failure(self, verdict: str) -> NoFairFeeError:
        def value(fee: float) -> float:
            request = replace(self.request, timeline=self.ledger(fee).timeline, tol=1e-4)
            return float(request.estimate([Leg.VALUE]).figures[0])

        return NoFairFeeError(
            f"the annuity is worth {verdict}: the account is {self.annuity._account():g}, and the "
            f"value is {value(0.0):.6g} with no fee and {value(self.highest):.6g} with a fee of "
            f"{self.highest:.0%} a year"
        )


def _foot(curve: Polynomial, spacing: float) -> float:
    """The offset at which a curve, fitted at 1 to 4 times `spacing`, comes down to zero.

    That is its lowest point, which an error common to all the values does not move; but with no
    volatility the curve is straight, and then it is where it crosses.
    """
    offsets = spacing * np.linspace(1.0, -2.0, 301)
    heights, slopes = curve(offsets), curve.deriv()(offsets)
    if slopes.min() > 0 and heights.min() > 0:
        return float(offsets[-1])
    bottom = int(np.argmax(slopes <= 0)) if slopes.min() <= 0 else -1
    signal = slopes if bottom > 0 and heights[bottom] > -heights[0] / 2 else heights
    past = max(int(np.argmax(signal <= 0)), 1)
    return float(np.interp(0.0, signal[[past, past - 1]], offsets[[past, past - 1]]))


def _leaving_is_free(ledger: Ledger) -> bool:
    """Whether the holder may take the whole account at any moment from today."""
    now, one = np.array([4 * SAME_TIME]), np.ones((1, 1))
    return any(
        Payout(ledger, right.action, now, 0 * one).table(0, one).item()
        >= (1 - _NOTHING) * (ledger.survival(now) * ledger.prepaid(now)).item()
        for right in ledger.timeline.rights
        if right.start <= SAME_TIME
    )
