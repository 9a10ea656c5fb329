"""A limit and its error, from results on grids that grow finer by turns of 3/2 and 4/3.

Results two apart differ by a doubling, and are extrapolated as of second order (Richardson). The
error comes from how far the last extrapolations lie apart, and is more cautious the less regular
they are. `docs/validation.md` gives the coverage that these constants achieve.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_va.arrays import Array

FEWEST_GRIDS = 5  # three extrapolations, and three grids that differ by doublings


@dataclass(frozen=True)
class Limit:
    value: float
    error: float
    order: float | None


def extrapolate(results: Array, smooth: bool) -> Limit:
    """The limit of at least `FEWEST_GRIDS` results.

    Unless `smooth`, the error has a term of about first order, as continuous exercise leaves.
    """
    limits = results[2:] + (results[2:] - results[:-2]) / 3
    fine, coarse = float(results[-1] - results[-3]), float(results[-3] - results[-5])
    ratio = coarse / fine if fine else math.inf
    order = math.log2(ratio) if 1 < ratio < math.inf else None
    earlier, later = np.diff(limits[-3:])
    spread = float(np.ptp(limits[-3:]))

    if smooth and 3 < ratio < 5.3 and earlier * later > 0 and abs(earlier) > 2 * abs(later):
        error = spread / 2  # the extrapolations themselves converge fast
    else:
        error = 1.6 * spread
    if len(limits) > 3 and not smooth:  # so that one lucky grid cannot end the search
        error = max(error, 0.4 * float(np.ptp(limits[-4:-1])))
    # Terms of other orders can hide behind each other, so never trust the correction wholly.
    error += (0.002 if smooth else 0.07) * abs(fine)
    if not 2 < ratio < 6.5:  # no sign of second order: rely on the plain differences
        error = max(error, abs(fine) * (1 if abs(ratio) > 2 else 2.5), abs(coarse) / 4)
    return Limit(float(limits[-1]), error, order)
