"""Compiled steps for a square-root variance, and for the fund that it drives.

Each step of the variance gives its new levels, and a `noise` that moves with them and has exactly
mean 0 and variance 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ctmc_va.arrays import Array, Indices
from ctmc_va.compiled import compiled

_SWITCH = 1.5  # Andersen's critical ratio of the variance to the squared mean
_FAR, _NEAR = math.sqrt(3 + math.sqrt(6)), math.sqrt(3 - math.sqrt(6))
_FAR_CHANCE = (math.sqrt(6) - 2) / (4 * math.sqrt(6))
_UNIFORM = math.sqrt(12)  # over the deviation of a uniform draw


class Step(NamedTuple):
    """From `v` the mean is `decay * v + inflow`; `span` is the integral of the decay."""

    kappa: float
    theta: float
    sigma: float
    length: float
    decay: float
    span: float
    inflow: float


@compiled
def _spread(v: float, step: Step) -> float:
    """The variance after the step, over `sigma` squared."""
    return step.span * (step.decay * v + step.inflow / 2)


@compiled
def quadratic_exponential(v: Array, step: Step, normal: Array) -> tuple[Array, Array]:
    """Andersen's (2008) step: a squared normal or, near zero, an exponential with an atom."""
    moved, noise, ratios = np.empty_like(v), np.empty_like(v), np.empty_like(v)
    for p in range(len(v)):
        mean, z = step.decay * v[p] + step.inflow, normal[p]
        ratios[p] = ratio = step.sigma**2 * _spread(v[p], step) / max(mean * mean, 1e-300)
        # The level is `mean (sqrt(kept) + sqrt(1 - kept) z)^2`, written so that nothing cancels.
        kept = math.sqrt(1 - min(ratio, _SWITCH) / 2)
        share = 1 / (2 + 2 * kept)
        noise[p] = 2 * math.sqrt(kept * share) * z + math.sqrt(ratio) * share * (z * z - 1)
        moved[p] = max(mean * (1 + math.sqrt(ratio) * noise[p]), 0.0)
    for p in range(len(v)):
        if ratios[p] > _SWITCH:
            odds = (ratios[p] + 1) / 2
            multiple = odds * max(-math.log(odds * math.erfc(normal[p] / math.sqrt(2)) / 2), 0.0)
            moved[p] = (step.decay * v[p] + step.inflow) * multiple
            noise[p] = (multiple - 1) / math.sqrt(ratios[p])
    return moved, noise


@compiled
def milstein(v: Array, step: Step, normal: Array) -> tuple[Array, Array]:
    """Milstein's step, floored at zero. Its drift is exact, so that a long step is stable."""
    moved, half = np.empty_like(v), step.sigma / 2
    for p in range(len(v)):
        z = normal[p]
        shock = 2 * half * math.sqrt(_spread(v[p], step)) * z + half**2 * step.span * (z * z - 1)
        moved[p] = max(step.decay * v[p] + step.inflow + shock, 0.0)
    return moved, normal


@compiled
def alfonsi(v: Array, step: Step, uniform: Array, order: Array) -> tuple[Array, Array]:
    """Alfonsi's (2010) third-order step. `order` is a second draw, which orders its maps."""
    moved, noise = np.empty_like(v), np.empty_like(v)
    clock, sigma = step.span / step.decay, step.sigma
    drift = step.kappa * step.theta - sigma**2 / 4
    jolt, kick = sigma * math.sqrt(abs(drift) / 2), sigma * math.sqrt(clock) / 2
    if drift >= sigma**2 / 2:
        threshold = clock * jolt
    elif drift > 0:
        threshold = clock * (math.sqrt(jolt - drift) + sigma * _FAR / 2) ** 2
    else:
        threshold = clock * ((math.sqrt(jolt) + sigma * _FAR / 2) ** 2 - drift)
    for p in range(len(v)):
        u, x = uniform[p], v[p]
        mean, deviation = step.decay * x + step.inflow, sigma * math.sqrt(_spread(x, step))
        if deviation < 1e-100:
            moved[p], noise[p] = mean, (u - 0.5) * _UNIFORM
        elif x < threshold:  # two points that match three moments
            skew = sigma * step.span**2 * (3 * step.decay * x + step.inflow) / 2
            skew /= _spread(x, step) ** 1.5
            high = skew / 2 + math.sqrt(1 + skew * skew / 4)
            noise[p] = high if (1 - u) * (1 + high * high) < 1 else -1 / high
            moved[p] = max(mean + deviation * noise[p], 0.0)
        else:
            draw = math.copysign(_FAR if abs(u - 0.5) > 0.5 - _FAR_CHANCE else _NEAR, u - 0.5)
            choice = min(int(6 * order[p]), 5)
            slot, nudge = choice % 3, clock * (jolt if choice < 3 else -jolt)
            for stage in range(3):
                if stage == slot:
                    x += nudge
                if stage == (0 if drift >= 0 else 1):
                    x = max(math.sqrt(max(x, 0.0)) + kick * draw, 0.0) ** 2
                elif stage < 2:
                    x += drift * clock
            moved[p] = max(step.decay * x, 0.0)
            noise[p] = (moved[p] - mean) / deviation
    return moved, noise


@compiled
def along_tree(
    v: Array, levels: Array, targets: Indices, weights: Array, uniform: Array
) -> tuple[Array, Array]:
    """A step on a tree from `levels[0]`, among which `v` lies, to `levels[1]`."""
    moved, noise = np.empty_like(v), np.empty_like(v)
    branches, size = weights.shape
    means, deviations = np.zeros(size), np.zeros(size)
    for j in range(size):
        for b in range(branches):
            means[j] += weights[b, j] * levels[1, targets[b, j]]
        for b in range(branches):
            deviations[j] += weights[b, j] * (levels[1, targets[b, j]] - means[j]) ** 2
        deviations[j] = math.sqrt(deviations[j])
    for p in range(len(v)):
        j, width = 0, size
        while width > 1:
            half = width // 2
            j += half * (2 * v[p] > levels[0, j + half - 1] + levels[0, j + half])
            width -= half
        b, chance = 0, weights[0, j]
        while b < branches - 1 and uniform[p] >= chance and weights[b + 1 :, j].any():
            b += 1
            chance += weights[b, j]
        moved[p] = levels[1, targets[b, j]]
        is_certain = deviations[j] <= 1e-12 * abs(means[j])
        noise[p] = (
            (uniform[p] - 0.5) * _UNIFORM if is_certain else (moved[p] - means[j]) / deviations[j]
        )
    return moved, noise


@compiled
def add_fund_step(
    sums: Array, v: Array, moved: Array, noise: Array, normal: Array, step: Step, rho: float
) -> None:
    """Add to `sums` the change in the log of the ratio, and the other parts of a `Move`.

    The variance is integrated by its best line through both ends. The shock that it shares with the
    fund then follows from its own equation. What that leaves out goes to the fund's own shock.
    """
    x = step.kappa * step.length / 2
    ends = step.length / 2 * (math.tanh(x) / x if x > 1e-8 else 1.0)
    middle, apart = step.theta * (step.length - 2 * ends), math.sqrt(1 - rho * rho)
    shared, own = rho * (1 + step.kappa * ends), 1 - rho * rho * 2 * ends / step.length
    logs, fund_noise, factor_noise, size = sums[0], sums[1], sums[2], sums[3]
    for p in range(len(v)):
        clock, spread = ends * (v[p] + moved[p]) + middle, _spread(v[p], step)
        logs[p] += shared * math.sqrt(spread) * noise[p] - clock / 2
        logs[p] += math.sqrt(own * clock) * normal[p]
    for p in range(len(v)):
        # Near zero the noise lies in rare and huge draws. Scaled down there, it stays bounded.
        square = (step.decay * v[p] + step.inflow) ** 2
        share = square / (square + step.sigma**2 * _spread(v[p], step)) if square > 0 else 0.0
        fund_noise[p] += math.sqrt(share) * (rho * noise[p] + apart * normal[p])
        factor_noise[p] += math.sqrt(share) * noise[p]
        size[p] += share
