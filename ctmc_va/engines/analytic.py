"""Closed forms."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.engines.engine import Estimate, Job, RateJob
from ctmc_va.engines.rates import closed_forms
from ctmc_va.engines.terminal import Put, TerminalEngine, certain_put
from ctmc_va.models.funds import is_lognormal, total_variance


class Analytic(TerminalEngine):
    """Black's (1976) formula, for European options and for annuities without surrender.

    The fund's variance must be known in advance. On a Gaussian or square-root short rate it values
    bonds, caps, and contracts with one exercise date. `error` covers rounding, and the sums of fees
    and death benefits.
    """

    def _refusal(self, job: Job) -> str | None:
        if not is_lognormal(job.model._variance(), job.ledger.timeline.horizon):
            return "there is no closed form under stochastic volatility"
        return super()._refusal(job)

    def _rate_refusal(self, job: RateJob) -> str | None:
        return closed_forms.refusal(job) or super()._rate_refusal(job)

    def _rate_estimates(self, job: RateJob) -> Iterator[Estimate]:
        with np.errstate(all="ignore"):
            value, error = closed_forms.value(job)
        yield job.estimate(value, error, Diagnostics(engine=repr(self)))

    def _put(self, job: Job, strike: float, tolerance: float) -> Put:
        deviation = math.sqrt(total_variance(job.model._variance(), job.ledger.timeline.horizon))
        if deviation < 1e-100:
            return certain_put(strike)
        d = math.log(strike) / deviation + deviation / 2
        probability = float(ndtr(d))
        density = math.exp(-d * d / 2) / math.sqrt(2 * math.pi) / deviation / strike
        return Put(strike * probability - float(ndtr(d - deviation)), 0.0, probability, density)
