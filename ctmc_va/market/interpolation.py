"""Discount factors between and beyond the points of a curve."""

from typing import Literal

import numpy as np

from ctmc_va.arrays import Array

Interpolation = Literal["log_linear", "linear_discount", "monotone_cubic"]


class Interpolant:
    """The integral of the forward rate, `-log(discount)`, through given points and the origin.

    Beyond the last point the forward rate stays at its average over the last interval.
    """

    def __init__(self, times: Array, integrals: Array, rule: Interpolation) -> None:
        self.times, self.integrals = np.append(0.0, times), np.append(0.0, integrals)
        self.rule = rule
        self.widths = np.diff(self.times)
        self.averages = np.diff(self.integrals) / self.widths
        if rule == "monotone_cubic":
            from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

            slopes = PchipInterpolator(self.times, self.integrals)(self.times, 1)
            slopes[-1] = self.averages[-1]  # so that the forward is continuous into the tail
            self.cubic = CubicHermiteSpline(self.times, self.integrals, slopes)

    def integral(self, t: Array) -> Array:
        within = np.minimum(t, self.times[-1])
        if self.rule == "log_linear":
            inside = np.interp(within, self.times, self.integrals)
        elif self.rule == "linear_discount":
            inside = -np.log(np.interp(within, self.times, np.exp(-self.integrals)))
        else:
            inside = self.cubic(within)
        return np.asarray(inside + self.averages[-1] * (t - within))

    def forward(self, t: Array) -> Array:
        """The forward rate; at a jump, the rate just after it."""
        within = np.minimum(t, self.times[-1])
        interval = np.minimum(np.searchsorted(self.times, t, side="right"), len(self.widths)) - 1
        if self.rule == "log_linear":
            inside = self.averages[interval]
        elif self.rule == "linear_discount":
            falls = -np.diff(np.exp(-self.integrals)) / self.widths
            inside = falls[interval] * np.exp(self.integral(within))
        else:
            inside = self.cubic(within, 1)
        return np.asarray(np.where(t < self.times[-1], inside, self.averages[-1]))
