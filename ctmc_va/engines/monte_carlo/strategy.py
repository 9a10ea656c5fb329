"""Learning when to exercise and how to hedge, and valuing that on fresh paths."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyfit

from ctmc_va.arrays import Array
from ctmc_va.engines.ledger import check_finite
from ctmc_va.engines.monte_carlo.offers import Offers
from ctmc_va.engines.monte_carlo.paths import Draws, Move, State, Walker
from ctmc_va.engines.monte_carlo.regression import Fit, fit

BATCH = 8192
_LEARNING = 0  # the first part of the keys of its random streams


@dataclass(frozen=True)
class Strategy:
    """A fit for each date; and the first two derivatives of the value by today's ratio."""

    offers: Offers
    fits: list[Fit]
    slope: float
    bend: float


def learn(offers: Offers, seed: int, paths: int, scatter: float, walker: Walker) -> Strategy:
    """Regress backwards on what each path really gets (Longstaff and Schwartz, 2001).

    Paths start with a log ratio of deviation `scatter`, which gives the slopes. Only every few
    dates are kept; those between are drawn again on the way back.
    """
    stride = max(math.isqrt(offers.last), 8)
    firsts = range(0, offers.last, stride)

    def walk(first: int, state: State) -> tuple[list[tuple[State, Move]], State]:
        draws, record = Draws(seed, (_LEARNING, first), paths), []
        for date in range(first, min(first + stride, offers.last)):
            moved, move = walker.advance(date, state, draws)
            record.append((state, move))
            state = moved
        return record, state

    starts = np.exp(scatter * Draws(seed, (_LEARNING,), paths).normal())
    kept = [State(starts, np.full(paths, walker.start))]
    for first in firsts:
        kept.append(walk(first, kept[-1])[1])
    values, fits = offers.final(kept.pop().ratio), []
    for first in reversed(firsts):
        record = walk(first, kept.pop())[0]
        while record:
            state, move = record.pop()
            check_finite(values)
            fits.append(fit(state, move, values, walker.rho))
            staying, hedges = fits[-1].apply(state, move)
            values -= hedges
            if (offer := offers.at(first + len(record), state.ratio)) is not None:
                np.copyto(values, offer, where=offer[0] > staying)
    _, slope, half_bend, *_ = polyfit((starts - 1) / scatter, values[0], 4)
    return Strategy(
        offers, fits[::-1], slope / scatter + offers.units[0], 2 * half_bend / scatter**2
    )


@dataclass(frozen=True)
class Outcome:
    """Means, and their standard errors: of each leg, and then of an upper bound on the first."""

    means: Array
    standard_errors: Array


def value(strategy: Strategy, walker: Walker, seed: int, stream: int, paths: int) -> Outcome:
    """Follow the strategy on fresh paths, a batch at a time. `stream` is positive."""
    pairs, mean, squares = 0, np.zeros(1), np.zeros(1)
    for batch, done in enumerate(range(0, paths, BATCH)):
        results = _follow(strategy, walker, Draws(seed, (stream, batch), min(BATCH, paths - done)))
        paired = results.reshape(len(results), 2, -1).mean(axis=1)
        count, shift = paired.shape[1], paired.mean(axis=1) - mean
        squares = squares + count * paired.var(axis=1) + shift**2 * pairs * count / (pairs + count)
        pairs += count
        mean = mean + shift * count / pairs
    units = strategy.offers.units
    return Outcome(mean + np.append(units, units[0]), np.sqrt(squares / (pairs - 1) / pairs))


def _follow(strategy: Strategy, walker: Walker, draws: Draws) -> Array:
    """What each path gets on each leg, less its hedge; and then the most that it could have got.

    A hedge is a martingale, so that hindsight gives an upper bound (Rogers, 2002). A continuous
    right is used half a step before a date on average, and the bound allows for that.
    """
    offers, paths = strategy.offers, draws.paths
    state = State(np.ones(paths), np.full(paths, walker.start))
    hedged, got = np.zeros((2, len(offers.units), paths))
    most, stays = np.full(paths, -np.inf), np.ones(paths, dtype=bool)
    for date, regression in enumerate(strategy.fits):
        moved, move = walker.advance(date, state, draws)
        staying, hedges = regression.apply(state, move)
        if (offer := offers.at(date, state.ratio)) is not None:
            leaving = np.flatnonzero(stays & (offer[0] > staying))
            offer -= hedged
            got[:, leaving], stays[leaving] = offer[:, leaving], False
            np.maximum(most, offer[0] + offers.impatience(date, state.ratio) / 2, out=most)
        hedged += hedges
        state = moved
    final = offers.final(state.ratio) - hedged
    return np.vstack([np.where(stays, final, got), np.maximum(most, final[0])])
