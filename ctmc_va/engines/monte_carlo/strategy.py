"""Learning when to exercise and how to hedge, and valuing that on fresh paths."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyvander

from ctmc_va.arrays import Array
from ctmc_va.engines.ledger import check_finite
from ctmc_va.engines.monte_carlo.batches import LEARNING, Outcome, average, backwards
from ctmc_va.engines.monte_carlo.offers import Offers
from ctmc_va.engines.monte_carlo.paths import Draws, State, Walker
from ctmc_va.engines.monte_carlo.regression import Fit, fit


@dataclass(frozen=True)
class Strategy:
    """A fit for each date; and the first two derivatives of the value by today's ratio."""

    offers: Offers
    fits: list[Fit]
    slope: float
    bend: float


def learn(offers: Offers, seed: int, paths: int, scatter: float, walker: Walker) -> Strategy:
    """Regress backwards on what each path really gets (Longstaff and Schwartz, 2001).

    Paths start with a log ratio of deviation `scatter`, which gives the slopes.
    """
    starts = np.exp(scatter * Draws(seed, (LEARNING,), paths).normal())
    today = State(starts, np.full(paths, walker.start))
    last, moves = backwards(walker.advance, today, offers.last, seed, (LEARNING,))
    values, fits, alike = offers.final(last.ratio), [], np.ones(paths, dtype=bool)
    for date, state, move in moves:
        check_finite(values)
        fits.append(fit(state, move, values, walker.rho))
        staying, hedges = fits[-1].apply(state, move)
        values -= hedges
        if (offer := offers.at(date, state.ratio)) is not None:
            leaves = offer[0] > staying[0]
            np.copyto(values, offer, where=leaves)
            if date == 0:  # the value bends sharply at the boundary, so keep to the start's side
                alike = leaves == leaves[np.abs(starts - 1).argmin()]
    slope, bend = _slopes((starts[alike] - 1) / scatter, values[0, alike])
    return Strategy(offers, fits[::-1], slope / scatter + offers.units[0], bend / scatter**2)


def _slopes(x: Array, y: Array) -> tuple[float, float]:
    """The first two derivatives at 0 of a quartic through the points; 0 where lost in the noise."""
    powers = polyvander(x, 4)
    inverse = np.linalg.pinv(powers.T @ powers)
    terms = inverse @ (powers.T @ (y - y.mean()))
    noise = np.sqrt(np.diag(inverse)) * np.std(y - powers @ terms) + 1e-14 * np.abs(y).max()
    _, slope, half_bend, *_ = np.where(np.abs(terms) > 3 * noise, terms, 0.0).tolist()
    return slope, 2 * half_bend


def value(strategy: Strategy, walker: Walker, seed: int, stream: int, paths: int) -> Outcome:
    """Follow the strategy on fresh paths. After the legs comes an upper bound on the first."""
    outcome = average(
        lambda batch, count: _follow(strategy, walker, Draws(seed, (stream, batch), count)), paths
    )
    units = strategy.offers.units
    return replace(outcome, means=outcome.means + np.append(units, units[0]))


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
            leaving = np.flatnonzero(stays & (offer[0] > staying[0]))
            offer -= hedged
            got[:, leaving], stays[leaving] = offer[:, leaving], False
            np.maximum(most, offer[0] + offers.impatience(date, state.ratio) / 2, out=most)
        hedged += hedges
        state = moved
    final = offers.final(state.ratio) - hedged
    return np.vstack([np.where(stays, final, got), np.maximum(most, final[0])])
