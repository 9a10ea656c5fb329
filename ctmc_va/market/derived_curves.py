"""Curves that the package makes from a function, or from another curve."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.errors import InputError
from ctmc_va.market.calendar import DAYS_A_YEAR
from ctmc_va.market.curves import Curve
from ctmc_va.market.schedules import SAME_TIME
from grids import find_breaks

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_GAUSS_POINTS = np.polynomial.legendre.leggauss(2)[0]


class MovedCurve(Curve):
    """`curve` with every zero rate raised by `move`."""

    curve: Curve
    move: float

    def _integral(self, t: Array) -> Array:
        return self.curve._integral(t) + self.move * t

    def _forward(self, t: Array) -> Array:
        return self.curve._forward(t) + self.move

    def _breaks(self) -> Array:
        return self.curve._breaks()


class SpreadCurve(Curve):
    """The forward rate is a user's `function` of one time, up to `horizon`."""

    function: Callable[[Any], Any]
    horizon: float

    def _at(self, t: float) -> float:
        try:
            spread = float(self.function(np.float64(t)))
        except Exception as failure:
            raise InputError(f"the spread function failed at t={t:g}: {failure!r}") from failure
        if not math.isfinite(spread):
            raise InputError(f"the spread function gave {spread} at t={t:g}")
        return spread

    def _forward(self, t: Array) -> Array:
        return np.array([self._at(time) for time in t.ravel().tolist()]).reshape(t.shape)

    @cached_property
    def _days(self) -> int:
        return math.ceil(DAYS_A_YEAR * self.horizon)

    @cached_property
    def _found_breaks(self) -> Array:
        breaks = find_breaks(self._at, 0, self.horizon, max(self._days, 100), SAME_TIME / 2)
        return np.asarray(breaks)

    def _breaks(self) -> Array:
        return self._found_breaks

    @cached_property
    def _pieces(self) -> "PPoly":
        """The integral of a line through samples in each day, with days cut at breaks."""
        from scipy.interpolate import PPoly

        edges = np.union1d(np.arange(self._days) / DAYS_A_YEAR, [*self._breaks(), self.horizon])
        edges = edges[np.append(True, np.diff(edges) > 1e-12)]
        widths, places = np.diff(edges), (1 + _GAUSS_POINTS) / 2
        samples = self._forward(edges[:-1] + np.multiply.outer(places, widths))
        powers = np.arange(len(places))[::-1, None]
        return PPoly(
            np.linalg.solve(np.vander(places), samples) / widths**powers, edges
        ).antiderivative()

    def _integral(self, t: Array) -> Array:
        return np.asarray(self._pieces(t))
