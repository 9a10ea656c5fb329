"""Models of a fund or share price, under the pricing measure."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from ctmc_va.arrays import Array
from ctmc_va.market.curves import RateOrCurve
from ctmc_va.models.factors import PositiveFactor, SquareRoot
from ctmc_va.models.transforms import HestonTransform, LognormalTransform, Transform
from ctmc_va.spec import NonNegative, Number, Positive, Spec, doubt_above, instance_of

_CROWDED_EARLY = np.linspace(0.0, 1.0, 65) ** 3
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class StochasticVariance:
    """A fund variance that depends on a factor, whose noise has correlation `rho` with the fund.

    `exposure(v, origin)` is the integral, from `origin` to `v`, of the fund's volatility over the
    factor's. The log of the fund less `rho` times this is uncorrelated with the factor.
    """

    factor: PositiveFactor
    variance: Callable[[Array], Array]
    exposure: Callable[[Array, Array | float], Array]
    rho: float


def total_variance(model: float | StochasticVariance, horizon: float) -> float:
    """The variance of the log of the fund at `horizon`, with a factor on its mean path."""
    return float(variance_until(model, np.array([horizon]))[0])


def variance_until(model: float | StochasticVariance, times: Array) -> Array:
    """The same at each of these rising times."""
    if not isinstance(model, StochasticVariance):
        return model * times
    edges = np.union1d(times, times[-1] * _CROWDED_EARLY)
    half = np.diff(edges)[:, None] / 2
    inside = edges[:-1, None] + half * (1 + _GAUSS_POINTS)
    parts = half * model.variance(model.factor.mean(inside)) @ _GAUSS_WEIGHTS
    return np.append(0.0, np.cumsum(parts))[np.searchsorted(edges, times)]


def is_lognormal(model: float | StochasticVariance, horizon: float, share: float = 0.0) -> bool:
    """Whether the variance is known in advance, to within this `share` of its factor's level."""
    if not isinstance(model, StochasticVariance):
        return True
    factor, times = model.factor, horizon * _CROWDED_EARLY
    spread = factor.moments(np.array(factor.start), times).variance.max()
    return bool(spread <= (share * factor.mean(times).max()) ** 2)


class FundModel(Spec):
    """The fund grows at `rate - dividend`. Both are continuously compounded numbers, or curves."""

    rate: RateOrCurve
    dividend: RateOrCurve = 0.0
    spot: Positive | None = None

    @abstractmethod
    def _variance(self) -> float | StochasticVariance:
        """The variance of the fund's returns, a year."""

    def _transform(self, t: float) -> Transform | None:
        """The law at `t` of the fund over its forward price, if its transform is known."""
        return None


class BlackScholes(FundModel):
    """A fund with a constant `volatility`. Options need `spot`; annuities do not."""

    volatility: Annotated[NonNegative, Field(le=100), doubt_above(2.5)]

    def _variance(self) -> float:
        return self.volatility**2

    def _transform(self, t: float) -> Transform:
        return LognormalTransform(self.volatility**2 * t)


_Variance = Annotated[NonNegative, Field(le=100), doubt_above(1.9)]


class Heston(FundModel):
    """A fund with variance `v`: `dv = kappa (theta - v) dt + sigma sqrt(v) dW` (Heston, 1993).

    `v0` and `theta` are variances, so 0.04 is a volatility of 20%. `rho` is the correlation of the
    fund with `v`. The Feller condition need not hold. Options need `spot`; annuities do not.
    """

    v0: _Variance
    kappa: Annotated[NonNegative, Field(le=1000)]
    theta: _Variance
    sigma: Annotated[NonNegative, Field(le=100), doubt_above(8.0)]
    rho: Annotated[Number, Field(ge=-1, le=1)]

    def _variance(self) -> StochasticVariance:
        return StochasticVariance(
            factor=SquareRoot(self.v0, self.kappa, self.theta, self.sigma),
            variance=np.asarray,
            exposure=self._exposure,
            rho=self.rho,
        )

    def _transform(self, t: float) -> Transform:
        return HestonTransform(SquareRoot(self.v0, self.kappa, self.theta, self.sigma), self.rho, t)

    def _exposure(self, v: Array, origin: Array | float) -> Array:
        return (v - origin) / self.sigma


check_model = instance_of(FundModel, "a model such as BlackScholes or Heston")
