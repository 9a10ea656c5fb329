"""Finding where a function jumps or has a kink, so that a mesh can put a node there."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ROUNDING = 1e-13


def find_breaks(
    function: Callable[[float], ArrayLike],
    low: float,
    high: float,
    cells: int,
    precision: float,
) -> NDArray[np.float64]:
    """The jumps and kinks of any component of a function whose values are of order one.

    A jump is given by a point at most `precision` before it. Breaks are told from smooth bends by
    standing out among `cells` even samples, so two within three cells of each other may be missed.
    """

    def bends(points: NDArray[np.float64]) -> NDArray[np.float64]:
        values = np.array([function(float(x)) for x in points]).reshape(len(points), -1)
        return np.asarray(np.abs(np.diff(values, 2, axis=0)).max(axis=1))

    points = np.linspace(low, high, cells + 1)
    bend = np.pad(bends(points), 3)
    here, before, after = bend[2:-2], bend[1:-3], bend[3:-1]
    background = np.maximum(bend[:-4], bend[4:])
    peaks = (here > before) & (here >= after) & (here > 3 * background + 100 * _ROUNDING)
    found = []
    for peak in np.flatnonzero(peaks):
        left, right = points[peak - 1], points[peak + 1]
        while right - left > precision:
            closer = np.linspace(left, right, 9)
            bend = bends(closer)
            if bend.max() < _ROUNDING:
                break
            left, right = closer[bend.argmax()], closer[bend.argmax() + 2]
        found.append(left)
    return np.array(found, dtype=float)
