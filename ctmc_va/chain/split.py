"""The split step: half along the fund, a whole step of the regimes, and half along the fund."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ctmc_va.arrays import Array
from ctmc_va.chain import kernels
from ctmc_va.chain.fund_layer import fund_rates
from ctmc_va.chain.kernels import POLE
from ctmc_va.chain.stepping import ChainPropagator


class SplitStep(NamedTuple):
    factors: Array
    mixing_transposed: Array


class SplitPropagator(ChainPropagator[SplitStep]):
    def _operator(self, start: float, end: float) -> SplitStep:
        regimes, middle = self.grid.regimes, (start + end) / 2
        if regimes.size == 1:
            mixing, growth, length = np.ones((1, 1)), np.zeros(1), end - start
        else:
            mixing, multiples = self._mixing(start, end, self.monotone)
            if np.isnan(multiples[0]):  # negative rates in a far tail; true rates always balance
                mixing, multiples = self._mixing(start, end, monotone=True)
            growth, length = _exponent_of(multiples), (end - start) / 2
        variance = length * self._own_variance(middle, end - start)
        down, up = fund_rates(self.grid.z, growth, variance, self.monotone)
        return SplitStep(kernels.factorise(down, up, growth, self.legs), mixing.T.copy())

    def _own_variance(self, t: float, step: float) -> Array:
        """The variance of `z`, plus what the lift loses to mean reversion within one step.

        The addition is of second order, and makes long steps right in total variance.
        """
        regimes = self.grid.regimes
        own, x = regimes.own_variance(t), regimes.reversion * step / 2
        return own + (regimes.variance(t) - own) * (1 - math.tanh(x) / x if x else 0.0)

    def _mixing(self, start: float, end: float, monotone: bool) -> tuple[Array, Array]:
        """The regimes' transition matrix, and what each half step must multiply the fund by."""
        regimes = self.grid.regimes
        mixing = expm((end - start) * regimes.generator((start + end) / 2, monotone))
        mixing[np.abs(mixing) < 1e-60] = 0.0  # subnormal products are slow
        return mixing, kernels.balance(mixing, regimes.lift(end), regimes.lift(start))

    def _march(
        self,
        values: Array,
        steps: int,
        length: float,
        operator: SplitStep,
        cash: Array,
        units: Array,
        shape: Array,
    ) -> None:
        kernels.march(values, self.push, steps, length, *operator, cash, units, shape)


def _exponent_of(multiple: Array) -> Array:
    """The `x` at which the rational approximation of `exp(x)` equals `multiple`."""
    linear = 1 - 2 * POLE + 2 * POLE * multiple
    root = np.sqrt(linear**2 - 4 * POLE**2 * multiple * (multiple - 1))
    return 2 * (multiple - 1) / (linear + root)
