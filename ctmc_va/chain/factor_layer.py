"""The layer of regimes: the states of the factor that sets the fund's variance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.chain.kernels import jump_rates
from ctmc_va.models.funds import StochasticVariance
from grids import DensePoint, Mesh, stencil

_CELLS = 8  # at scale 1
_DENSE_WIDTH = 2.0  # in deviations of the factor
_ONE_DEVIATION = float(np.exp(-0.5))  # the `tail` that puts Gaussian bounds one deviation out
_STILL = 1e-8  # a relative spread below which the factor's noise is ignored
_FAR_TRAVEL = 2.5  # deviations that the mean may move before the nodes follow it
_LARGEST_LOG = 100.0


class FactorLayer(ABC):
    """Regimes, and the fund in each: `z * lift(t)`, where `z` is uncorrelated with the regime."""

    model: float | StochasticVariance
    size: int
    constant: bool  # whether nothing below depends on time
    reversion: float  # the rate at which regimes mix

    @abstractmethod
    def refined(self, scale: int) -> Self: ...

    @abstractmethod
    def resized(self, size: int) -> Self: ...

    def pinned(self) -> Self:
        """The layer with the start on a node, even at some cost in smoothness."""
        return self

    @abstractmethod
    def start_weights(self) -> Array:
        """The weights that read a function of the regime at the start."""

    @abstractmethod
    def factor(self, t: float) -> Array | None:
        """The factor in each regime, if the model has one."""

    @abstractmethod
    def variance(self, t: float) -> Array:
        """The fund's variance in each regime."""

    @abstractmethod
    def own_variance(self, t: float) -> Array:
        """The part of that variance that belongs to `z`."""

    @abstractmethod
    def lift(self, t: float) -> Array: ...

    @abstractmethod
    def generator(self, t: float, monotone: bool) -> Array:
        """The dense, tridiagonal generator of the regimes."""

    def growth(self, start: float, end: float, generator: Array) -> Array:
        """The drift of `z` over a period that cancels the chain's own drift of the lift."""
        lift = self.lift((start + end) / 2)
        growth = -(generator @ lift) / lift
        if self.constant:
            return growth
        return growth - np.log(self.lift(end) / self.lift(start)) / (end - start)


@dataclass(frozen=True)
class OneRegime(FactorLayer):
    """A variance that is constant, or that follows its mean path for want of noise."""

    model: float | StochasticVariance
    constant: bool = True
    reversion: float = 0.0
    size: int = 1

    def refined(self, scale: int) -> Self:
        return self

    def resized(self, size: int) -> Self:
        return self

    def start_weights(self) -> Array:
        return np.ones(1)

    def factor(self, t: float) -> Array | None:
        if isinstance(self.model, StochasticVariance):
            return self.model.factor.mean(np.array([t]))
        return None

    def variance(self, t: float) -> Array:
        if isinstance(self.model, StochasticVariance):
            return self.model.variance(self.model.factor.mean(np.array([t])))
        return np.array([self.model])

    def own_variance(self, t: float) -> Array:
        return self.variance(t)

    def lift(self, t: float) -> Array:
        return np.ones(1)

    def generator(self, t: float, monotone: bool) -> Array:
        return np.zeros((1, 1))


@dataclass(frozen=True)
class Regimes(FactorLayer):
    """A chain on the factor or, unless `constant`, on its ratio to its central path.

    The lift grows like the inverse of the factor's volatility. Measured from a fixed level, it
    would overflow for a quiet factor that starts far from where it settles.
    """

    model: StochasticVariance
    mesh: Mesh  # in the factor's even coordinate
    start: float  # as a node
    constant: bool
    is_pinned: bool = False

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.mesh.size

    @property
    def reversion(self) -> float:  # type: ignore[override]
        return self.model.factor.reversion

    @cached_property
    def nodes(self) -> Array:
        nodes = self.model.factor.from_even(self.mesh.nodes())
        if self.mesh.anchor is not None:
            nodes[self.mesh.anchor_index] = self.start
        elif self.is_pinned:
            nodes[1] = self.start
        return nodes

    def refined(self, scale: int) -> Self:
        return replace(self, mesh=self.mesh.refined(scale))

    def resized(self, size: int) -> Self:
        anchor = float(self.model.factor.to_even(np.array(self.start)))
        return replace(self, mesh=_anchored(replace(self.mesh, cells=size - 1), anchor))

    def pinned(self) -> Self:
        return replace(self, is_pinned=True)

    def start_weights(self) -> Array:
        weights = np.zeros(self.size)
        if self.mesh.anchor is None:
            near, shares = stencil(self.nodes, self.start)
            weights[near] = shares
        else:
            weights[self.mesh.anchor_index] = 1.0
        return weights

    def _frame(self, t: float) -> tuple[float, float]:
        """What the nodes are multiplied by, and its slope."""
        if self.constant:
            return 1.0, 0.0
        centre, slope = self.model.factor.centre(np.array(t))
        return float(centre), float(slope)

    def factor(self, t: float) -> Array:
        return self.nodes * self._frame(t)[0]

    def variance(self, t: float) -> Array:
        return self.model.variance(self.factor(t))

    def own_variance(self, t: float) -> Array:
        return (1 - self.model.rho**2) * self.variance(t)

    def lift(self, t: float) -> Array:
        return self._first_lift if self.constant else self._lift(self._frame(t)[0])

    @cached_property
    def _first_lift(self) -> Array:
        return self._lift(1.0)

    def _lift(self, unit: float) -> Array:
        if self.model.rho == 0:
            return np.ones(self.size)
        exposure = self.model.exposure(self.nodes * unit, self.start * unit)
        return np.exp(np.clip(self.model.rho * exposure, -_LARGEST_LOG, _LARGEST_LOG))

    def generator(self, t: float, monotone: bool) -> Array:
        unit, slope = self._frame(t)
        factor, v = self.model.factor, self.nodes * unit
        drift = (factor.drift(t, v) - slope * self.nodes) / unit
        variance = (factor.volatility(t, v) / unit) ** 2
        down, up = jump_rates(self.nodes, drift.reshape(-1, 1), variance.reshape(-1, 1), monotone)
        generator = np.diag(-down[:, 0] - up[:, 0])
        generator.flat[1 :: self.size + 1] = up[:-1, 0]
        generator.flat[self.size :: self.size + 1] = down[1:, 0]
        return generator


def lay_regimes(
    model: float | StochasticVariance, horizon: float, tail: float, *, may_move: bool = True
) -> FactorLayer:
    """The layer at scale 1, wide enough to leave out a probability of `tail` at any one time."""
    if not isinstance(model, StochasticVariance):
        return OneRegime(model)
    factor = model.factor
    times = horizon * np.geomspace(1e-4, 1.0, 24)
    mean = factor.mean(times)
    near_low, near_high = factor.bounds(times, _ONE_DEVIATION)
    deviation = float(np.max(near_high - near_low)) / 2
    travel = float(np.max(np.abs(mean - factor.start)))
    nothing = _STILL * mean.max() + 1e-30
    if deviation <= nothing and travel <= nothing:
        return OneRegime(model)
    if deviation <= nothing and may_move:
        return OneRegime(model, constant=False, reversion=factor.reversion)

    moves = may_move and travel > _FAR_TRAVEL * deviation
    unit = factor.centre(times)[0] if moves else 1.0
    start = 1.0 if moves else factor.start
    low, high = (factor.to_even(bound / unit) for bound in factor.bounds(times, tail))
    anchor = float(factor.to_even(np.array(start)))
    even_mean = factor.to_even(mean / unit)
    noise = float(np.max(factor.to_even(near_high / unit) - even_mean))
    width = min(_DENSE_WIDTH * noise, max(anchor, float(even_mean[-1])))
    width = max(width, 1e-3 * noise, 0.0 if moves else float(abs(even_mean[-1] - anchor)))
    mesh = Mesh(
        low=min(float(low.min()), anchor),
        high=max(float(high.max()), anchor),
        cells=_CELLS,
        dense=(DensePoint(anchor, width),),
    )
    return Regimes(model, _anchored(mesh, anchor), start, constant=not moves)


def _anchored(mesh: Mesh, anchor: float) -> Mesh:
    """The mesh with a node at `anchor`, unless that would crowd its cells against the low end."""
    crowds = 0 < mesh.share_below(anchor) * mesh.cells < 0.5
    return replace(mesh, anchor=None if crowds else anchor)
