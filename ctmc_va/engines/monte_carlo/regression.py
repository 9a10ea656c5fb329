"""The regression of one date: the worth of staying, and a hedge for the move to the next date.

Paths are split into cells by the fund and then by the factor, each with a small fit of its own
(Bouchard and Warin, 2012). Its terms are a polynomial in the state, which is the worth of staying;
and others of mean zero, which are the hedge (Potters, Bouchaud and Sestovic, 2001).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ctmc_va.arrays import Array
from ctmc_va.compiled import compiled
from ctmc_va.engines.monte_carlo.paths import Move, State

_TERMS, _FUND_TERMS = 18, 8  # the first few serve a model with no factor
_STAYING = np.isin(np.arange(_TERMS), (0, 1, 2, 8, 9, 10)).astype(float)
_GAINS = [3, 4, 5, 11]  # the terms that hold the fund's return
_SAMPLE = 8192  # paths that place the cells
_FEWEST = 150  # paths in a cell at the edge
_RIDGE = 1e-7


class Cells(NamedTuple):
    """The edges along the ratio; and in each band of that, along the root of the factor."""

    ratios: Array
    roots: Array
    rho: float


class Fit(NamedTuple):
    cells: Cells
    coefficients: Array  # by cell, leg and term

    def apply(self, state: State, move: Move) -> tuple[Array, Array]:
        """On each path, the worth of staying, and what the hedge of each leg gains."""
        return _apply(self.cells, self.coefficients, state, move)


def fit(state: State, move: Move, later: Array, rho: float | None) -> Fit:
    """Regress the values at the next date, which are by leg and path."""
    cells, terms = _lay_cells(state, rho), _FUND_TERMS if rho is None else _TERMS
    products, sums = _normal_equations(cells, terms, state, move, later)
    counts, sizes = products[:, 0, 0], np.ones(_TERMS)
    sizes[0], sizes[_GAINS] = 0.0, np.mean(move.gain**2)
    # Ties among the paths can leave a cell with too few to fit; it keeps little but their mean.
    ridge = np.where(counts < 3 * terms, 3.0 * terms, _RIDGE * counts)[:, None] * sizes[:terms]
    products[:, range(terms), range(terms)] += ridge + 1e-100
    coefficients = np.zeros((len(counts), len(later), _TERMS))
    coefficients[:, :, :terms] = np.linalg.solve(products, sums.swapaxes(1, 2)).swapaxes(1, 2)
    return Fit(cells, coefficients)


def _lay_cells(state: State, rho: float | None) -> Cells:
    """Bands of about equal width in deviations, each cut into equal shares by the factor."""
    paths, cuts = len(state.ratio), 1 if rho is None else 3
    bands = min(max(paths // (600 * cuts), 3), 24 if rho is None else 16)
    edge = float(ndtri(min(_FEWEST * cuts / paths, 1 / bands)))
    order = np.argsort(state.ratio[:_SAMPLE])
    shares = np.concatenate([[0.0], ndtr(np.linspace(edge, -edge, bands - 1)), [1.0]])
    ranks = np.round(shares * (len(order) - 1)).astype(int)
    roots = np.zeros((bands, cuts + 1))
    for band in range(0 if rho is None else bands):
        levels = np.sort(state.factor[order[ranks[band] : ranks[band + 1] + 1]])
        roots[band] = np.sqrt(levels[np.arange(cuts + 1) * (len(levels) - 1) // cuts])
    return Cells(state.ratio[order[ranks]], roots, rho or 0.0)


@compiled
def _locate(cells: Cells, state: State) -> tuple[Array, Array, Array]:
    """Each path's cell, and its place in it from -1 to 1 along the ratio and along the factor."""
    ratios, roots, paths = cells.ratios, cells.roots, len(state.ratio)
    bands, cuts = roots.shape[0], roots.shape[1] - 1
    cell, along, across = np.zeros(paths), np.empty(paths), np.sqrt(state.factor)
    x = state.ratio
    for band in range(1, bands):
        edge = ratios[band]
        for p in range(paths):
            cell[p] += 1.0 if x[p] > edge else 0.0
    for p in range(paths):
        band, cut, root = int(cell[p]), 0, across[p]
        for k in range(1, cuts):
            cut += root > roots[band, k]
        cell[p] = band * cuts + cut
        along[p] = _within(x[p], ratios[band], ratios[band + 1])
        across[p] = _within(root, roots[band, cut], roots[band, cut + 1])
    return cell, along, across


@compiled
def _within(x: float, low: float, high: float) -> float:
    """Beyond the outer cells the fit stays as at their edge, so that hedges are bounded."""
    return min(max((2 * x - low - high) / max(high - low, 1e-300), -1.0), 1.0)


@compiled
def _terms(a: float, b: float, gain: float, w: float, e: float, rho: float) -> tuple[float, ...]:
    """At the place `a`, `b` in a cell, for the fund's noise `w` and the factor's noise `e`."""
    bend = w * w - 1
    fund = 1.0, a, a * a, gain, gain * a, gain * a * a, bend, bend * a
    factor = b, b * b, a * b, gain * b, e, e * a, e * b, bend * b, w * e - rho, e * e - 1
    return fund + factor


@compiled
def _normal_equations(
    cells: Cells, terms: int, state: State, move: Move, later: Array
) -> tuple[Array, Array]:
    cell, along, across = _locate(cells, state)
    count, legs = cells.roots.shape[0] * (cells.roots.shape[1] - 1), len(later)
    ends = np.zeros(count + 1, np.intp)
    for p in range(len(cell)):
        ends[int(cell[p]) + 1] += 1
    for c in range(count):
        ends[c + 1] += ends[c]
    free, rows = ends.copy(), np.empty((len(cell), terms + legs))
    gain, w, e = move
    for p in range(len(cell)):
        row = free[int(cell[p])]
        free[int(cell[p])] += 1
        values = _terms(along[p], across[p], gain[p], w[p], e[p], cells.rho)
        for k in range(_TERMS):
            if k < terms:
                rows[row, k] = values[k]
        for leg in range(legs):
            rows[row, terms + leg] = later[leg, p]
    products = np.zeros((count, terms + legs, terms + legs))
    for c in range(count):
        if ends[c + 1] > ends[c]:
            block = rows[ends[c] : ends[c + 1]]
            np.dot(block.T, block, products[c])
    return products[:, :terms, :terms], products[:, terms:, :terms]


@compiled
def _apply(cells: Cells, coefficients: Array, state: State, move: Move) -> tuple[Array, Array]:
    cell, along, across = _locate(cells, state)
    legs = coefficients.shape[1]
    staying, hedges = np.empty(len(cell)), np.empty((legs, len(cell)))
    gain, w, e = move
    for leg in range(legs - 1, -1, -1):  # the first leg comes last, and so sets `staying`
        for p in range(len(cell)):
            values = _terms(along[p], across[p], gain[p], w[p], e[p], cells.rho)
            c, worth, hedge = np.uintp(cell[p]), 0.0, 0.0
            for k in range(_TERMS):
                if _STAYING[k]:
                    worth += coefficients[c, leg, k] * values[k]
                else:
                    hedge += coefficients[c, leg, k] * values[k]
            staying[p], hedges[leg, p] = worth, hedge
    return staying, hedges
