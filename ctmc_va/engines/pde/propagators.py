"""The finite-difference steps, as the recursion needs them."""

from abc import ABC, abstractmethod

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.engines.pde import adi, line
from ctmc_va.engines.pde.differences import along_factor, along_fund
from ctmc_va.models.funds import StochasticVariance
from ctmc_va.nodes import NO_FLOOR, Floor, fund_nodes
from grids import Mesh, stencil


class _Differences(ABC):
    """The fund's nodes are the same at every time and level of the factor."""

    lag = 0.03

    def __init__(self, mesh: Mesh, dates: Array, weights: Array) -> None:
        self.x, self.dates = fund_nodes(mesh), set(dates.tolist())
        self.start = mesh.anchor_index + 1, weights
        self._fund = np.repeat(self.x[:, None], len(weights), axis=1)

    def fund(self, t: float) -> Array:
        return self._fund

    def roll_back(self, values: Array, times: Array, floor: Floor | None) -> None:
        steps = len(times) - 1
        length = float(times[-1] - times[0]) / steps
        fresh = floor is None or times[-1] in self.dates  # so there may be a new kink
        floor = floor or NO_FLOOR
        shape = self._fund if floor.table is None else np.ascontiguousarray(floor.table[:, 0])
        for leg in range(values.shape[1]):
            part = np.ascontiguousarray(values[:, leg])
            self._march(part, steps, length, fresh, floor, shape)
            values[:, leg] = part

    @abstractmethod
    def _march(
        self, values: Array, steps: int, length: float, fresh: bool, floor: Floor, shape: Array
    ) -> None:
        """Step one leg back in place."""


class LinePropagator(_Differences):
    def __init__(self, mesh: Mesh, dates: Array, variance: float) -> None:
        super().__init__(mesh, dates, np.ones(1))
        self.operator = variance * along_fund(self.x)[1]
        self.later, self.held = np.empty_like(self.x), np.zeros(len(self.x), dtype=bool)

    def factor(self, t: float) -> None:
        return None

    def _march(
        self, values: Array, steps: int, length: float, fresh: bool, floor: Floor, shape: Array
    ) -> None:
        state = values.ravel(), self.later, self.held, self.operator
        line.march(*state, steps, length, fresh, floor.cash, floor.units, shape.ravel())


class AlternatingPropagator(_Differences):
    def __init__(
        self, mesh: Mesh, dates: Array, model: StochasticVariance, levels: Mesh, scheme: adi.Scheme
    ) -> None:
        factor = model.factor
        self.v, self.scheme = factor.from_even(levels.nodes()), scheme
        near, shares = stencil(self.v, factor.start)
        super().__init__(mesh, dates, np.bincount(near, shares, len(self.v)).astype(float))
        variance, volatility = model.variance(self.v), factor.volatility(0.0, self.v)
        self.operator = adi.Operator(
            *along_fund(self.x),
            *along_factor(self.v, factor.drift(0.0, self.v), volatility),
            variance,
            model.rho * np.sqrt(variance) * volatility,
        )
        self.support = np.zeros_like(self._fund)
        self._factors: dict[adi.Scheme, tuple[float, tuple[Array, Array]]] = {}

    def factor(self, t: float) -> Array:
        return self.v

    def _march(
        self, values: Array, steps: int, length: float, fresh: bool, floor: Floor, shape: Array
    ) -> None:
        cash, units = floor.cash, floor.units
        if not len(cash):
            self.support[:] = 0.0
        if fresh:  # two damping half steps (Rannacher, 1984)
            halves = np.repeat(cash[-1:], 2), np.repeat(units[-1:], 2)
            self._steps(values, adi.DAMPING, 2, length / 2, *halves, shape)
            steps -= 1
        if steps:
            self._steps(values, self.scheme, steps, length, cash, units, shape)

    def _steps(
        self,
        values: Array,
        scheme: adi.Scheme,
        steps: int,
        length: float,
        cash: Array,
        units: Array,
        shape: Array,
    ) -> None:
        if scheme not in self._factors or abs(self._factors[scheme][0] / length - 1) > 1e-9:
            self._factors[scheme] = length, adi.factorise(self.operator, scheme.theta * length)
        fixed = self.support, self.operator, scheme, *self._factors[scheme][1]
        adi.march(values, *fixed, steps, length, cash, units, shape)
