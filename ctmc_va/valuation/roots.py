"""The root of a falling function that is costly to evaluate, given a good guess."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple


class Root(NamedTuple):
    at: float
    slope: float


def falling_root(
    function: Callable[[float], float], guess: Root, lowest: float, highest: float, precision: float
) -> Root:
    """Secant steps from `guess`, with bisection where they stall. SciPy's methods cannot start
    from the slope that the last grid found.

    The root is infinite if the function does not change sign from `lowest` to `highest`.
    """
    low, high = -math.inf, math.inf
    x, slope = guess
    y, attempt, measured = function(x), 0, False
    while True:
        if y > 0 and x >= highest:
            return Root(math.inf, slope)
        if y < 0 and x <= lowest:
            return Root(-math.inf, slope)
        step = -y / slope
        low, high = (x, high) if y > 0 else (low, x)
        if y == 0 or (measured and abs(step) <= precision and attempt < 8):
            return Root(x + step, slope)
        if high - low <= 2 * precision:
            return Root((low + high) / 2, slope)

        attempt += 1
        least = precision * 2.0 ** max(attempt - 8, 0) if math.isinf(high - low) else precision
        following = x + math.copysign(max(abs(step), least), step)
        stalled = attempt > 8 and attempt % 2
        if math.isfinite(high - low) and (stalled or not low < following < high):
            following = (low + high) / 2
        following = min(max(following, lowest), highest)
        value = function(following)
        secant = (value - y) / (following - x)
        measured = secant < 0
        x, y, slope = following, value, secant if measured else slope / 4


def root_error(
    gap: Callable[[float], tuple[float, float]],
    root: Root,
    lowest: float,
    highest: float,
    precision: float,
) -> float:
    """How far the root moves if the function, which also gives its error, is off by all of it."""

    def shifted(side: int, x: float) -> float:
        value, error = gap(x)
        return value + side * error

    ends = (
        falling_root(partial(shifted, side), root, lowest, highest, precision).at
        for side in (-1, 1)
    )
    return max(abs(min(max(end, lowest), highest) - root.at) for end in ends) + precision
