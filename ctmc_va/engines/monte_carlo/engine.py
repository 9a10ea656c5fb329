"""The simulation engine: how much to simulate, and what the result may be off by."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated

import numpy as np
from pydantic import Field

from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.engines.engine import Engine, Estimate, Job
from ctmc_va.engines.layout import fund_deviation, plain_plan
from ctmc_va.engines.ledger import check_finite
from ctmc_va.engines.monte_carlo.offers import Offers
from ctmc_va.engines.monte_carlo.paths import LognormalWalker, SchemeName, SquareRootWalker, Walker
from ctmc_va.engines.monte_carlo.strategy import BATCH, learn, value
from ctmc_va.engines.steps import StepPlan
from ctmc_va.limits import MAX_PATHS, MAX_STEPS
from ctmc_va.models.factors import SquareRoot
from ctmc_va.models.funds import StochasticVariance, is_lognormal
from ctmc_va.spec import Whole

_LEARNING_PATHS = (8192, 32768)
_MOST_DATES = 2000  # beyond the contract's own
_STILL = 1e-7  # a relative spread of the factor that is ignored
_SCATTER = 0.25  # of the learning paths' starts, in deviations at the horizon
_NANOSECONDS = {"qe": 17, "milstein": 45, "alfonsi": 28, "hybrid": 38}  # a path and step
_SAFETY = 1.5  # on the bias of the time step
_UNSEEN = 3.0  # the paths expected in an event that may well be missed


class MonteCarlo(Engine):
    """Simulation, with antithetic paths, fitted hedges as control variates, and decisions by
    regression. The same `seed` gives the same result.

    Without `paths` they are added until the tolerance is met or the budget is spent. `steps` is the
    number of time steps over the term, which otherwise grows with the paths. `scheme` steps a
    square-root variance: `"qe"` (the default), `"alfonsi"`, `"milstein"`, or `"hybrid"` on a tree.

    `error` is three standard errors, plus the measured bias of the time step, plus the distance to
    an upper bound that no way of exercising can beat.
    """

    paths: Annotated[Whole, Field(ge=100, le=MAX_PATHS)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    scheme: SchemeName | None = None
    steps: Annotated[Whole, Field(ge=1, le=MAX_STEPS)] | None = None

    def _refusal(self, job: Job) -> str | None:
        if len(job.ledger.legs) > 1 and job.ledger.timeline.ends_early:
            return "it can bound the bias of its decisions in the value, but not in the parts of it"
        return super()._refusal(job)

    def _estimates(self, job: Job) -> Iterator[Estimate]:
        if self.paths is not None:
            yield _Run(self, job, self.paths + self.paths % 2).estimate()
            return
        run, left = _Run(self, job, BATCH), job.budget.usual
        job.budget.check(run.cost)
        while True:
            estimate = run.estimate()
            yield estimate
            left -= run.cost
            larger = (_Run(self, job, times * run.paths) for times in (4, 3, 2))
            following = next((option for option in larger if option.cost <= left), None)
            if estimate.converged or following is None:
                return
            run = following


@dataclass(frozen=True)
class _Run:
    """Hedges and decisions are on the dates of `plan`, with `substeps` steps from each."""

    engine: MonteCarlo
    job: Job
    paths: int

    @cached_property
    def factor(self) -> SquareRoot | None:
        variance = self.job.model._variance()
        if is_lognormal(variance, self.job.ledger.timeline.horizon, _STILL):
            return None
        assert isinstance(variance, StochasticVariance)
        assert isinstance(variance.factor, SquareRoot)
        return variance.factor

    @property
    def scheme(self) -> SchemeName:
        return self.engine.scheme or "qe"

    @property
    def _is_on_tree(self) -> bool:
        return self.factor is not None and self.scheme == "hybrid"

    @property
    def _is_rough(self) -> bool:
        """Whether the bias may shrink so slowly that two lengths of step would not show it."""
        is_coarse = self.engine.steps is not None and self.plan.steps < self._fewest_dates
        return self.factor is not None and (is_coarse or self.scheme == "milstein")

    @property
    def substeps(self) -> int:
        if self.factor is None:
            return 1
        return 2 if self.job.ledger.timeline.ends_early else 4

    @property
    def learning_paths(self) -> int:
        return min(max(self.paths // 8 * 2, _LEARNING_PATHS[0]), _LEARNING_PATHS[1])

    @cached_property
    def plan(self) -> StepPlan:
        if self.engine.steps is not None:
            return plain_plan(self.job, math.ceil(self.engine.steps / self.substeps))
        effort = min(max(math.sqrt(self.paths / BATCH), 1.0), 8.0)
        dates = max(self._fewest_dates, 32 if self.job.ledger.timeline.ends_early else 8)
        return plain_plan(self.job, min(math.ceil(dates * effort), _MOST_DATES))

    @cached_property
    def _fewest_dates(self) -> float:
        """Steps must be short beside the fund's spread, and the factor's reversion and noise."""
        horizon, deviation = self.job.ledger.timeline.horizon, fund_deviation(self.job)
        dates = 4 * deviation**2
        if self.factor is not None:
            unrest = self.factor.kappa + (self.factor.sigma / deviation) ** 2 * horizon / 2
            dates = max(dates, min(unrest * horizon / self.substeps, 128), 4)
        return dates

    @cached_property
    def cost(self) -> float:
        step = 6 if self.factor is None else _NANOSECONDS[self.scheme]
        date = 30 if self.job.ledger.timeline.ends_early else 18
        valuing = date + step * self.substeps + (0 if self.factor is None else (date + step) / 2)
        learning = 6e5 + self.learning_paths * (40 + date + 2 * step)
        learning *= 1 + self.substeps * self._is_on_tree
        return 1e-9 * self.plan.steps * (learning + self.paths * valuing)

    def _walker(self, substeps: int) -> Walker:
        variance = self.job.model._variance()
        if self.factor is None or not isinstance(variance, StochasticVariance):
            return LognormalWalker(variance, self.plan)
        return SquareRootWalker(self.factor, variance.rho, self.plan, substeps, self.scheme)

    def estimate(self) -> Estimate:
        ledger, seed = self.job.ledger, self.engine.seed
        deviation = min(fund_deviation(self.job), 1.0)
        with np.errstate(all="ignore"):
            offers = Offers(ledger, self.plan)
            fine, coarse = self._walker(self.substeps), self._walker(1)
            teach = partial(learn, offers, seed, self.learning_paths, _SCATTER * deviation)
            strategy = rough_strategy = teach(coarse)
            if self._is_on_tree:  # what is learnt on the nodes of one tree does not serve another
                strategy = teach(fine)
            outcome = value(strategy, fine, seed, 1, self.paths)
            legs, noise = outcome.means[:-1], outcome.standard_errors
            errors = 3 * noise[:-1] + _UNSEEN / self.paths * deviation * self._stake()
            errors[0] += outcome.means[-1] - legs[0] + 3 * max(noise[-1] - noise[0], 0.0)
            if self._is_rough:
                sound = replace(self, engine=MonteCarlo(seed=seed)).estimate()
                errors = np.maximum(errors, np.abs(legs - sound.figures) + sound.errors)
            elif self.factor is not None:  # the bias is at least of first order in the step
                rough = value(rough_strategy, coarse, seed, 2, self.paths // 4 * 2).means[:-1]
                errors += _SAFETY * np.abs(rough - legs) / (self.substeps - 1)
        errors += ledger.padding
        extras = strategy.slope / ledger.fund, strategy.bend / ledger.fund / ledger.fund, 0.0
        check_finite(np.array([*legs, *errors, *extras]))
        diagnostics = Diagnostics(
            engine=repr(self.engine),
            steps=self.plan.steps * self.substeps,
            paths=self.paths,
            standard_error=float(noise[0]),
        )
        converged = bool(errors.max() <= self.job.tolerance)
        return Estimate(legs, errors, tuple(map(float, extras)), converged, diagnostics)

    def _stake(self) -> float:
        """The larger of the fund and the landmarks, in today's money."""
        ledger = self.job.ledger
        prepaid = float(ledger.prepaid(self.plan.edges).max())
        ends = self.plan.edges[[0, -1] if ledger.timeline.ends_early else [-1]]
        discount = float(np.exp(-ledger.rate._integral(ends)).max())
        return max(prepaid, discount * float(ledger.timeline.landmarks.max(initial=0.0)))
