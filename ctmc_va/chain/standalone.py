"""A model's chain as an object of its own, on fixed states and with true rates."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ctmc_va.arrays import Array
from ctmc_va.chain.exponential import Exponential
from ctmc_va.chain.factor_layer import FactorLayer, lay_regimes
from ctmc_va.chain.fund_layer import lay_fund
from ctmc_va.chain.grid import Size, check_size, joint_generator, layer_sizes
from ctmc_va.chain.kernels import jump_rates
from ctmc_va.errors import AccuracyWarning, InputError, warn
from ctmc_va.market.curves import Curve, FlatCurve, as_curve
from ctmc_va.models.funds import FundModel, StochasticVariance, check_model, total_variance
from ctmc_va.spec import Term, Time, brief, checker
from grids import DensePoint

_TAIL = 1e-8
_SMEAR = 12.0  # one-sided rates spread a drift by about itself over the root of the nodes
_CURVE_STEPS = 32
_LONGEST_SHIFT = 5.0  # in deviations of the log of the fund
_check_horizon = checker(Term)
_check_time = checker(Time)


@dataclass(frozen=True, eq=False)
class Chain:
    """A continuous-time Markov chain that approximates a model up to `horizon`.

    `states` has a row for each state: the fund, then the factor if the model has one. `start` is
    the index of today's state.
    """

    states: Array = field(repr=False)
    start: int
    horizon: float
    _z: Array = field(repr=False)
    _regimes: FactorLayer = field(repr=False)
    _rate: Curve = field(repr=False)
    _dividend: Curve = field(repr=False)

    def generator(self, t: float = 0.0) -> sparse.csr_array:
        """The jump rates at time `t`. None is negative, and each row sums to zero."""
        t = self._within(t)
        return self._generator(self._rate.forward(t) - self._dividend.forward(t))

    def expectation(self, values: ArrayLike, t: float) -> Array:
        """The mean of `values` at time `t`, undiscounted, from every state at time 0.

        `values` has a row for each state, and may have several columns. Under a curve the rate is
        averaged over each of 32 steps, and between the curve's own points.
        """
        t, given = self._within(t), self._checked(values)
        columns = given.reshape(len(given), -1).T.copy()
        edges = np.array([0.0, t])
        if not all(isinstance(curve, FlatCurve) for curve in (self._rate, self._dividend)):
            breaks = np.append(self._rate._breaks(), self._dividend._breaks())
            edges = np.append(np.linspace(0, t, _CURVE_STEPS + 1), breaks[breaks < t])
        edges = np.unique(edges)
        carry = np.diff(self._rate._integral(edges) - self._dividend._integral(edges))
        fund = self.states[:, 0] / self.states[self.start, 0]
        # Keep the error relative for values that grow with the fund, and absolute for the rest.
        largest, at_start = np.abs(columns).max(axis=0), np.abs(columns[:, fund <= 2]).max()
        scale = 1 + fund if largest.max() > 100 * at_start else np.ones_like(fund)
        for (start, end), growth in reversed(list(zip(pairwise(edges), carry, strict=True))):
            step = Exponential((end - start) * self._generator(growth / (end - start)), scale)
            for column in columns:
                column[:] = step.apply(column, np.zeros_like(column))
        return columns.T.reshape(given.shape)

    def _generator(self, carry: float) -> sparse.csr_array:
        mixing = self._regimes.generator(0.0, monotone=True)
        drift = np.multiply.outer(self._z, carry + self._regimes.growth(0.0, 0.0, mixing))
        variance = np.multiply.outer(self._z**2, self._regimes.own_variance(0.0))
        return joint_generator(mixing, *jump_rates(self._z, drift, variance, True))

    def _within(self, t: float) -> float:
        t = float(_check_time("t", t))
        if t > self.horizon * (1 + 1e-12):
            raise InputError(f"t={t:g} is beyond the chain's horizon, {self.horizon:g}")
        return t

    def _checked(self, values: ArrayLike) -> Array:
        given = np.asarray(values)
        if given.dtype.kind not in "biuf" or not np.isfinite(given).all():
            raise InputError(f"values must be an array of finite numbers, got {brief(values)}")
        if given.shape[:1] != (len(self.states),) or given.size == 0:
            raise InputError(
                f"values must have a row for each of the {len(self.states)} states, "
                f"got shape {given.shape}"
            )
        return given.astype(float)


def build_chain(model: FundModel, *, horizon: float, size: Size) -> Chain:
    """The model as a chain whose states cover its law up to `horizon`.

    `size` is the number of fund nodes, or that and the number of factor states. The fund starts at
    the model's spot, or at 1.
    """
    model, horizon = check_model("model", model), _check_horizon("horizon", horizon)
    variance = _within_reach(model._variance(), horizon)
    regimes = lay_regimes(variance, horizon, _TAIL, may_move=False)
    nodes, regime_count = layer_sizes(check_size("size", size), regimes)
    rate, dividend = as_curve(model.rate), as_curve(model.dividend)

    times = np.linspace(0.0, horizon, 33)
    log_forward = np.clip(rate._integral(times) - dividend._integral(times), -200, 200)
    mesh = lay_fund(regimes, horizon, _TAIL)
    width = math.hypot(mesh.dense[0].width, float(np.ptp(log_forward)) / 2)
    smear = _SMEAR * float(np.ptp(log_forward)) / math.sqrt(nodes)
    mesh = replace(
        mesh,
        low=log_forward.min() - math.hypot(mesh.low, smear),
        high=log_forward.max() + math.hypot(mesh.high, smear),
        cells=nodes - 1,
        dense=(DensePoint(float(log_forward[-1]) / 2, width),),
    )
    z, regimes = np.exp(mesh.nodes()), regimes.resized(regime_count).pinned()
    columns = [(model.spot or 1.0) * np.multiply.outer(z, regimes.lift(0.0)).ravel()]
    if (factor := regimes.factor(0.0)) is not None:
        columns.append(np.tile(factor, nodes))
    states = np.column_stack(columns)
    states.flags.writeable = False
    start = mesh.anchor_index * regimes.size + int(np.argmax(regimes.start_weights()))
    return Chain(states, start, horizon, z, regimes, rate, dividend)


def _within_reach(model: float | StochasticVariance, horizon: float) -> float | StochasticVariance:
    """The dynamics, with no more correlation than fixed states can carry.

    A quiet factor that travels far drags the lift over a range that no grid can cover.
    """
    if not isinstance(model, StochasticVariance):
        return model
    start, mean = model.factor.start, model.factor.mean(np.linspace(0.0, horizon, 33))
    if model.factor.volatility(0.0, mean).max() < 1e-100:
        return replace(model, rho=0.0)
    shift = abs(model.rho) * float(np.abs(model.exposure(mean, start)).max())
    allowed = _LONGEST_SHIFT * math.sqrt(total_variance(model, horizon))
    if shift <= allowed:
        return model
    rho = model.rho * allowed / shift
    warn(
        f"the factor moves too far, for its volatility, for fixed states to carry rho="
        f"{model.rho:g}; this chain has rho={rho:.3g}. price() has no such limit.",
        AccuracyWarning,
    )
    return replace(model, rho=rho)
