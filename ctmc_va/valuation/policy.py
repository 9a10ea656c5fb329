"""The holder's best behaviour."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.contracts.timeline import Contract
from ctmc_va.engines.engine import Aim, Engine, Job, RateJob
from ctmc_va.engines.ledger import Ledger, check_finite
from ctmc_va.engines.rates.recursion import Choice
from ctmc_va.engines.refinement import AnyRung, GridEngine, Ladder, solve_once
from ctmc_va.errors import InputError
from ctmc_va.market.schedules import SAME_TIME
from ctmc_va.models.credit import Model
from ctmc_va.models.funds import FundModel, StochasticVariance
from ctmc_va.spec import NonNegative, Number, checker
from ctmc_va.valuation.rate_regions import SideRecorder
from ctmc_va.valuation.regions import Recorder, Section
from ctmc_va.valuation.request import DEFAULT_TOL, RateRequest, make_request

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ctmc_va.valuation.boundary_plot import Trace

_check_time = checker(NonNegative)
_check_factor = checker(Number | None)
Side = Literal["holder", "issuer"]
_check_side = checker(Side | None)
_time_of = attrgetter("t")
_SCALES = (12, 48)  # at the default tol: the least, and the most where that is cheap
_SPARE = 0.3  # the cost that counts as cheap
_HALF_A_DAY = 0.5 / 365
_NOWHERE = np.full(2, np.nan)


class Boundary(NamedTuple):
    """The lowest and highest account, spot or short rate at which to exercise.

    With no limit they are 0 (for a rate, `-inf`) and `inf`.
    """

    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Policy:
    """When it is best to surrender or exercise, up to `horizon`. In a tie the holder stays."""

    horizon: float
    _dated: Sequence[Section] = field(repr=False)
    _continuous: Sequence[Section] = field(repr=False)
    _windows: Sequence[tuple[float, float]] = field(repr=False)
    _typical_factors: Sequence[float] = field(repr=False)  # today's first; empty if there is none
    _state: Literal["account", "spot", "rate"] = field(repr=False)
    _span: float = field(repr=False)  # the years in which there are holders to speak of
    _issuers: "Policy | None" = field(default=None, repr=False)

    def boundary(
        self, t: float, factor: float | None = None, *, by: Side | None = None
    ) -> Boundary | None:
        """Where the holder exercises at time `t`, or `None` if nowhere or not allowed to.

        `factor` is the variance under Heston. It defaults to today's, or to the nearest one that
        can be reached at `t`. `by="issuer"` asks where a bond is called, or notice of that given.
        That is the default for a bond with no puts.
        """
        has_choice = bool(self._dated or self._continuous)
        if _check_side("by", by) == "issuer" or (by is None and self._issuers and not has_choice):
            return self._issuers.boundary(t, factor) if self._issuers else None
        t, factor = _check_time("t", t), _check_factor("factor", factor)
        if t > self.horizon + SAME_TIME:
            raise InputError(f"t={t:g} is after maturity ({self.horizon:g})")
        if factor is not None and not self._typical_factors:
            raise InputError(f"factor={factor:g} was given, but this model has no factor")
        low, high = self._edges(t, factor, strict=factor is not None)
        return None if math.isnan(low) else Boundary(float(low), float(high))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the boundary over time on `ax`, or on a new figure, and return the axes."""
        from ctmc_va.valuation.boundary_plot import draw, draw_rates

        if self._state != "rate":
            return draw(self._traces(), self._span, self._state == "account", ax)
        sides = {"Holder exercises": self, "Issuer calls": self._issuers}
        return draw_rates(
            {name: side._traces()[0] for name, side in sides.items() if side}, self._span, ax
        )

    def _traces(self) -> "list[Trace]":
        from ctmc_va.valuation.boundary_plot import Trace

        times = np.array([section.t for section in self._continuous if section.t <= self._span])
        dates = np.array([section.t for section in self._dated])
        if len(times):
            times = times[:: math.ceil(len(times) / 600)]
            dates = np.array([t for t in dates if not self._in_window(t, closed=True)])
        factors: Sequence[float | None] = self._typical_factors or (None,)
        return [
            Trace(factor, times, self._trace(times, factor), dates, self._trace(dates, factor))
            for factor in factors
        ]

    def _trace(self, times: Array, factor: float | None) -> Array:
        return np.array([self._edges(t, factor, strict=False) for t in times]).reshape(-1, 2)

    def _in_window(self, t: float, closed: bool = False) -> bool:
        slack = SAME_TIME if closed else -SAME_TIME
        return any(start - SAME_TIME <= t < end + slack for start, end in self._windows)

    def _edges(self, t: float, factor: float | None, strict: bool) -> Array:
        level = self._typical_factors[0] if factor is None and self._typical_factors else factor
        if self._in_window(t):
            index = max(bisect_left(self._continuous, t + SAME_TIME, key=_time_of) - 1, 0)
            before, *later = self._continuous[index : index + 2]
            after = later[0] if later else before
            share = max(t - before.t, 0.0) / (after.t - before.t) if later else 0.0
            _check_covered(level, (before, after), strict)
            return _blend(_at_factor(before, level), _at_factor(after, level), share)
        slack = _HALF_A_DAY if self._state == "rate" else SAME_TIME  # dates are rarely round
        index = bisect_left(self._dated, t, key=_time_of)
        around = range(max(index - 1, 0), min(index + 1, len(self._dated)))
        index = min(around, key=lambda k: abs(self._dated[k].t - t), default=-1)
        if index >= 0 and abs(self._dated[index].t - t) <= slack:
            _check_covered(level, (self._dated[index],), strict)
            return _at_factor(self._dated[index], level)
        return _NOWHERE


def _check_covered(level: float | None, sections: Sequence[Section], strict: bool) -> None:
    if strict and level is not None:
        factors = np.concatenate([s.factor for s in sections if s.factor is not None])
        if not factors.min() * (1 - 1e-9) <= level <= factors.max() * (1 + 1e-9):
            raise InputError(
                f"factor={level:g} is outside what the model can reach by then: "
                f"{factors.min():.4g} to {factors.max():.4g}"
            )


def _at_factor(section: Section, level: float | None) -> Array:
    if section.factor is None or level is None:
        return section.edges[:, 0]
    place = float(np.interp(level, section.factor, np.arange(len(section.factor))))
    below, above = math.floor(place), math.ceil(place)
    return _blend(section.edges[:, below], section.edges[:, above], place - below)


def _blend(first: Array, second: Array, share: float) -> Array:
    """In between where both edges are finite; otherwise the nearer one."""
    with np.errstate(invalid="ignore"):
        between = first + share * (second - first)
    return np.where(np.isfinite(between), between, first if share <= 0.5 else second)


def policy(
    contract: Contract, model: Model, *, engine: Engine | None = None, tol: float = DEFAULT_TOL
) -> Policy:
    """The best behaviour of the holder, found on one grid, which is finer for a smaller `tol`."""
    request = make_request(contract, model, engine, tol)
    if isinstance(request, RateRequest):
        return _rate_policy(request)
    timeline, job, recorder = request.timeline, request.job(aim=Aim.ALL_BOUNDARIES), Recorder()
    with request.attempting(job):
        solve_once(
            _survey_rung(request.ladder(job), job, lambda rung: rung.cost(job.ledger)),
            job,
            recorder,
        )
    return Policy(
        timeline.horizon,
        recorder.dated[::-1],
        recorder.continuous[::-1],
        [(right.start, right.end) for right in timeline.rights],
        _typical_factors(request.model, timeline.horizon),
        "spot" if timeline.account is None else "account",
        _span(job.ledger),
    )


def _rate_policy(request: RateRequest) -> Policy:
    timeline, job = request.timeline, request.job(Aim.ALL_BOUNDARIES)
    holder, issuer = SideRecorder(timeline, by_issuer=False), SideRecorder(timeline, by_issuer=True)

    def watch(choice: Choice) -> None:
        holder(choice)
        issuer(choice)

    with request.attempting(job), np.errstate(all="ignore"):
        assert isinstance(request.engine, GridEngine)
        if timeline.horizon:
            rung = _survey_rung(
                request.engine._rate_ladder(job), job, lambda rung: 20 * rung.cost()
            )
            job.budget.check(rung.cost())
            check_finite(np.array(rung.solve(watch)))

    def of(side: SideRecorder, issuers: Policy | None) -> Policy:
        sections = side.dated[::-1], side.continuous[::-1]
        return Policy(
            timeline.horizon, *sections, side.windows, (), "rate", timeline.horizon, issuers
        )

    return of(holder, of(issuer, None) if issuer.dated or issuer.continuous else None)


def _survey_rung(
    ladder: Ladder[AnyRung], job: Job | RateJob, cost: Callable[[AnyRung], float]
) -> AnyRung:
    """A boundary moves the value only at second order, so its cells go with the root of `tol`."""
    if ladder.fixed:
        return ladder.fixed
    rungs = iter(ladder.rungs)
    chosen = next(rungs)
    least, most = (scale * math.sqrt(DEFAULT_TOL / job.tol) for scale in _SCALES)
    for rung in rungs:
        allowed = job.budget.usual / 3 if chosen.scale < least else _SPARE
        if cost(rung) > allowed or rung.scale > most:
            break
        chosen = rung
    return chosen


def _span(ledger: Ledger) -> float:
    times = np.linspace(0.0, ledger.timeline.horizon, 501)
    return float(times[max(int(np.sum(ledger.survival(times) > 0.005)) - 1, 1)])


def _typical_factors(model: FundModel, horizon: float) -> list[float]:
    """Today's factor, and a low and a high one."""
    variance = model._variance()
    if not isinstance(variance, StochasticVariance):
        return []
    start = variance.factor.start
    low, high = (float(bound) for bound in variance.factor.bounds(np.array(horizon / 2), 0.3))
    others = {float(f"{level:.2g}") for level in (low, high)}
    return [start, *sorted(level for level in others if abs(level - start) > 0.1 * start)]
