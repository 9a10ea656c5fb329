"""One-dimensional diffusions that drive a model, such as a variance."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ctmc_va.arrays import Array


class Factor(Protocol):
    """A positive diffusion, with what an engine needs to know of its law to lay a grid."""

    @property
    def start(self) -> float: ...

    @property
    def reversion(self) -> float:
        """The rate at which it forgets its past, a year."""

    def drift(self, t: float, v: Array) -> Array: ...

    def volatility(self, t: float, v: Array) -> Array: ...

    def mean(self, t: Array) -> Array: ...

    def centre(self, t: Array) -> tuple[Array, Array]:
        """A smooth path, positive after time 0, that the law stays close to; and its slope."""

    def bounds(self, t: Array, tail: float) -> tuple[Array, Array]:
        """Levels with a probability of at most `tail` below the first and above the second."""

    def to_even(self, v: Array) -> Array:
        """A rising coordinate in which the noise is the same everywhere."""

    def from_even(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class SquareRoot:
    """`dv = kappa (theta - v) dt + sigma sqrt(v) dW`."""

    start: float
    kappa: float
    theta: float
    sigma: float

    @property
    def reversion(self) -> float:
        return self.kappa

    def drift(self, t: float, v: Array) -> Array:
        return self.kappa * (self.theta - v)

    def volatility(self, t: float, v: Array) -> Array:
        return self.sigma * np.sqrt(v)

    def mean(self, t: Array) -> Array:
        return self.start * np.exp(-self.kappa * t) + self.kappa * self.theta * self._memory(t)

    def centre(self, t: Array) -> tuple[Array, Array]:
        # The mean alone can fall to nothing beside the spread, when theta is near zero.
        mean, inflow = self.mean(t), self.sigma**2 / 4
        slope = self.kappa * (self.theta - mean) + inflow * np.exp(-self.kappa * t)
        return mean + inflow * self._memory(t), slope

    def bounds(self, t: Array, tail: float) -> tuple[Array, Array]:
        # v is `unit` times a noncentral chi-square, whose root has Gaussian tails.
        mean, unit = self.mean(t), self.sigma**2 / 4 * self._memory(t)
        reach = np.sqrt(-2 * math.log(tail) * unit)
        low = np.sqrt(np.maximum(mean - unit, 0.0)) - reach
        return np.maximum(low, 0.0) ** 2, (np.sqrt(mean) + reach) ** 2

    def to_even(self, v: Array) -> Array:
        return np.sqrt(v)

    def from_even(self, y: Array) -> Array:
        return y * y

    def _memory(self, t: Array) -> Array:
        """The integral of `exp(-kappa s)` from 0 to `t`."""
        return -np.expm1(-self.kappa * t) / self.kappa if self.kappa > 1e-100 else t
