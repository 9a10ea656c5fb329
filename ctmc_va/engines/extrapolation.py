"""A limit and its error, from results on ever finer grids.

The error comes from how far the last extrapolations lie apart, and is more cautious the less
regular they are. `docs/validation.md` gives the coverage that these constants achieve.
"""

import math
from dataclasses import dataclass
from enum import Enum, unique

import numpy as np

from ctmc_va.arrays import Array

# 2, 3, 4, 6, 8, ...: grids two apart differ by a doubling, and those between give a second opinion.
SCALES = tuple(first << doublings for doublings in range(12) for first in (2, 3))
FEWEST_GRIDS = 5  # for three extrapolations, and an order from two doublings


@unique
class Convergence(Enum):
    """The terms that make up a grid's error, in its cell size `h`.

    Terms of opposite sign can hide behind each other over several grids. So each value is a share
    of the last difference that is added to the error, however well the extrapolations agree.
    """

    SMOOTH = 0.002  # h^2, and higher powers
    SMOOTH_LAYERS = 0.007  # the same, with terms from each of several layers
    FIRST_ORDER = 0.02  # h, h^2, and higher powers
    FREE_BOUNDARY = 0.07  # h^2, noise of that order, and a small term of about first order
    ROUGH = 1.0  # h, and noise of that order

    def in_layers(self) -> "Convergence":
        return Convergence.SMOOTH_LAYERS if self is Convergence.SMOOTH else self


@dataclass(frozen=True)
class Limit:
    value: float
    error: float
    order: float | None


def extrapolate(results: Array, convergence: Convergence) -> Limit:
    """The limit of results at the first `SCALES`, of which there are at least `FEWEST_GRIDS`."""
    fine, coarse = float(results[-1] - results[-3]), float(results[-3] - results[-5])
    ratio = coarse / fine if fine else math.inf
    order = math.log2(ratio) if 1 < ratio < math.inf else None
    if convergence is Convergence.ROUGH:
        noise = max(float(np.ptp(results[-3:])), float(np.ptp(results[-5:])) / 2)
        return Limit(float(results[-1]), noise + convergence.value * abs(fine), order)
    first_order = convergence is Convergence.FIRST_ORDER
    limits = _without_two_terms(results) if first_order else _without_square(results)
    earlier, later = np.diff(limits[-3:])
    spread = float(np.ptp(limits[-3:]))

    settles = earlier * later > 0 and abs(earlier) > 2 * abs(later)
    if convergence is Convergence.FREE_BOUNDARY:
        before = float(np.ptp(limits[-4:-1])) if len(limits) > 3 else 0.0
        error = max(spread, 2 * abs(later), 0.4 * before)  # one lucky grid must not end the search
    elif first_order:
        error = (0.7 if settles else 1.6) * spread
    else:
        error = (0.5 if settles and 3 < ratio < 5.3 else 2.5) * spread
    error += convergence.value * abs(fine)
    if not first_order and not 2 < ratio < 6.5:  # no sign of second order
        error = max(error, abs(fine) * _still_to_come(ratio), abs(coarse) / 4)
    return Limit(float(limits[-1]), error, order)


def _still_to_come(ratio: float) -> float:
    """The differences yet to come over the last one, if each is `ratio` times the next."""
    if 0 < ratio <= 2:
        return max(1.5 / max(ratio - 1, 0.15), 2.5)
    return 1.0 if abs(ratio) > 2 else 2.5


def _without_square(results: Array) -> Array:
    """Richardson's extrapolation of each doubling."""
    return results[2:] + (results[2:] - results[:-2]) / 3


def _without_two_terms(results: Array) -> Array:
    """The parabola in `h` through each three results, at `h = 0` (Neville's rule)."""
    scales = np.array(SCALES[: len(results)])
    for gap in (1, 2):
        results = results[1:] + np.diff(results) / (scales[gap:] / scales[:-gap] - 1)
    return results
