"""A dated choice on a grid, free of the error that depends on where its boundary meets a cell."""

import numpy as np

from ctmc_va.arrays import Array, Mask
from ctmc_va.compiled import compiled

TIE = 1e-11  # a relative gain below this is rounding, and the holder stays

# What a row of instructions does, in the order in which they are carried out on one date.
CALLED, OPEN, HOLDER, ISSUER, EXTRA, PAY = range(6)


@compiled
def choose(values: Array, offer: Array, correct: bool) -> None:
    """Replace `values` by `offer` wherever that raises the first leg. Both are (node, leg, regime).

    Later steps sum these values against smooth weights, and a kink or a jump between two nodes
    spoils such a sum. With `correct`, the Euler-Maclaurin terms for it are added to those two
    nodes, which leaves an error of fourth order. The two nodes at each end are not corrected.
    """
    nodes, legs, regimes = values.shape
    gain = np.empty_like(values)
    gains, offered, held = gain.ravel(), offer.ravel(), values.ravel()
    for p in range(len(gains)):  # an array expression would take seconds to compile
        gains[p] = offered[p] - held[p]
    for i in range(nodes):
        for j in range(regimes):
            if gain[i, 0, j] > TIE * abs(offer[i, 0, j]):
                for leg in range(legs):
                    values[i, leg, j] = offer[i, leg, j]
            elif gain[i, 0, j] > 0:
                gain[i, 0, j] = 0.0
    if not correct:
        return
    for i in range(2, nodes - 3):
        for j in range(regimes):
            if (gain[i, 0, j] > 0) == (gain[i + 1, 0, j] > 0):
                continue
            # Count cells from the node that stays towards the node that takes the offer.
            stays, step = (i, 1) if gain[i + 1, 0, j] > 0 else (i + 1, -1)
            x = 0.0
            for leg in range(legs):
                near, far = gain[stays, leg, j], gain[stays + step, leg, j]
                before, beyond = gain[stays - step, leg, j], gain[stays + 2 * step, leg, j]
                bend = _smooth_bend(before - 2 * near + far, near - 2 * far + beyond)
                if leg == 0:
                    x = _root(near, far, bend)
                jump = near + x * (far - near) + bend * x * (x - 1) / 2
                slope = far - near + bend * (x - 0.5)
                a = 1 - x  # from the boundary to the first node that takes the offer
                b1, b2, b3 = a - 0.5, a * a - a + 1 / 6, a * (a - 0.5) * (a - 1)
                mass = b1 * jump + b2 * slope / 2 + b3 * bend / 6
                moment = b2 * jump / 2 + b3 * slope / 3  # about the boundary
                values[stays, leg, j] += mass * a - moment
                values[stays + step, leg, j] += mass * x + moment


@compiled
def settle(
    values: Array, rows: Array, first: int, last: int, called: Mask, gains: Array, correct: bool
) -> None:
    """Carry out `rows[first:last]` on values by lane and state. The first lane is the contract.

    `PAY` adds cash to a lane after the choices, and `OPEN` before them. So does `CALLED`, which
    also marks a bond under notice, whose holder may still leave. `HOLDER` and `ISSUER` offer to end
    the contract for the cash and units of a lane, and `EXTRA` to add those to it. The best `gains`
    of the holder and of the issuer are kept.
    """
    size, contract = values.shape[1], values[0]
    floor, cap, extra = np.full(size, -np.inf), np.full(size, np.inf), np.empty(size)
    may_leave = may_call = False
    for row in range(first, last):
        what, lane, cash, units = rows[row, 0], int(rows[row, 1]), rows[row, 2], rows[row, 3]
        if what <= OPEN:
            _add_cash(values[lane], cash)
            called[lane] |= what == CALLED
        elif what == HOLDER:
            may_leave = True
            for i in range(size):
                floor[i] = max(floor[i], cash + units * values[lane, i])
    for lane in range(1, len(values) if may_leave else 0):
        if called[lane]:
            for i in range(size):
                extra[i] = floor[i] - values[lane, i]
            _add_gain(values[lane], extra, 1.0, correct)
    for row in range(first, last):
        what, lane, cash, units = rows[row, 0], int(rows[row, 1]), rows[row, 2], rows[row, 3]
        if what in (ISSUER, EXTRA):
            for i in range(size):
                extra[i] = cash + units * values[lane, i]
                cap[i] = min(cap[i], extra[i]) if what == ISSUER else cap[i]
            if what == EXTRA:
                _add_gain(contract, extra, 1.0, correct)
            may_call |= what == ISSUER
            if units:  # a later payment, whose lane is now free
                called[lane] = False
                for i in range(size):
                    values[lane, i] = 0.0
    for i in range(size):
        gains[0, i], gains[1, i] = floor[i] - contract[i], contract[i] - max(cap[i], floor[i])
    if may_leave:
        _add_gain(contract, gains[0], 1.0, correct)
    if may_call:
        _add_gain(contract, gains[1], -1.0, correct)
    for row in range(first, last):
        if rows[row, 0] == PAY:
            _add_cash(values[int(rows[row, 1])], rows[row, 2])


@compiled
def _add_cash(values: Array, cash: float) -> None:
    for i in range(len(values)):
        values[i] += cash


@compiled
def _add_gain(values: Array, gain: Array, sign: float, correct: bool) -> None:
    """Add `sign` times the gain where it is positive."""
    taken = np.zeros((len(gain), 1, 1))
    choose(taken, gain.reshape(len(gain), 1, 1), correct)
    for i in range(len(gain)):
        values[i] += sign * taken[i, 0, 0]


@compiled
def _smooth_bend(first: float, second: float) -> float:
    """A second difference from two neighbouring ones: their mean if alike, and small if not."""
    return 2 * first * second / (first + second) if first * second > 0 else 0.0


@compiled
def _root(near: float, far: float, bend: float) -> float:
    """Where in the cell the parabola with these end values and second difference is zero."""
    slope = far - near - bend / 2
    divisor = slope + max(slope * slope - 2 * bend * near, 0.0) ** 0.5
    return (
        min(max(-2 * near / divisor, 0.0), 1.0)
        if divisor > 0
        else min(max(-2 * slope / bend, 0.0), 1.0)
    )
