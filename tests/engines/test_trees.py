import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import ctmc_va as cv
from ctmc_va.engines.extrapolation import SCALES
from ctmc_va.engines.steps import StepPlan
from ctmc_va.engines.trees.binomial import BinomialPropagator
from ctmc_va.engines.trees.factor_tree import FactorTree
from ctmc_va.models.factors import OrnsteinUhlenbeck, SquareRoot
from grids import Mesh
from tests import oracles
from tests.cases import (
    AMERICAN_PUT,
    BLACK_SCHOLES,
    EUROPEAN_PUT,
    SURRENDERABLE_GMMB,
    VACHON_MODEL,
    YARDSTICK_MODEL,
    assert_covers,
)

GAUSSIAN = OrnsteinUhlenbeck(0.01, 0.4, 0.05, 0.03)
FELLER_HOLDS = SquareRoot(0.02, 1.0, 0.04, 0.2)
FELLER_FAILS = SquareRoot(0.015, 0.15, 0.04, 0.28)


def tree_of(factor, steps, branches, term=5.0):
    plan = StepPlan(np.array([0.0, term]), np.array([steps]), term / steps)
    return FactorTree(factor, plan, term / steps, 1e-10, branches)


def test_the_fund_tree_is_that_of_cox_ross_and_rubinstein():
    moves, up = 60, math.exp(0.2 * math.sqrt(1 / 60))
    chance, ups = (1 - 1 / up) / (up - 1 / up), np.arange(moves + 1)
    textbook = stats.binom.pmf(ups, moves, chance) @ np.maximum(1.1 - up ** (2 * ups - moves), 0)
    cell = 2 * math.log(up)
    tree = BinomialPropagator(Mesh(low=-32 * cell, high=32 * cell, cells=64, anchor=0), cell, 0.04)
    values = np.maximum(1.1 - tree.fund(1.0), 0)[:, None].copy()
    tree.roll_back(values, np.linspace(0, 1, moves // 2 + 1), None)
    assert values[tree.start[0]].item() == pytest.approx(textbook, rel=1e-12)


@pytest.mark.parametrize(
    ("engine", "option", "model", "margin"),
    [
        (cv.Tree(), EUROPEAN_PUT, BLACK_SCHOLES, 0.05),
        (cv.Tree(), AMERICAN_PUT.replace(strike=110), BLACK_SCHOLES, 0.2),
        (cv.HybridPDE(), EUROPEAN_PUT, YARDSTICK_MODEL, 0.1),
        (cv.HybridPDE(tree="binomial"), EUROPEAN_PUT, YARDSTICK_MODEL, 0.1),
    ],
)
def test_the_true_error_is_of_first_order_in_the_steps(engine, option, model, margin):
    exact = (oracles.american if option.exercise else oracles.european)(option, model)
    grids = cv.price(
        option, model, engine=engine, tol=1e-7 if option.exercise else 1e-5
    ).diagnostics.grid_values
    more_steps = (SCALES[len(grids) - 1] / SCALES[0]) ** 2
    order = math.log(abs((grids[0] - exact) / (grids[-1] - exact)), more_steps)
    assert order == pytest.approx(1, abs=margin)


@pytest.mark.parametrize("tree", ["quadrinomial", "binomial"])
def test_the_hybrid_meets_the_reference_values(tree):
    engine = cv.HybridPDE(tree=tree)
    assert_covers(cv.price(AMERICAN_PUT, YARDSTICK_MODEL, engine=engine), 5.98713, slack=1e-4)
    annuity = cv.price(SURRENDERABLE_GMMB, VACHON_MODEL, engine=engine, tol=1e-4)
    assert_covers(annuity, 103.0206, slack=3e-4)


def exact_law(factor, v, step):
    decay = math.exp(-factor.kappa * step)
    if isinstance(factor, OrnsteinUhlenbeck):
        deviation = factor.sigma * math.sqrt((1 - decay**2) / (2 * factor.kappa))
        return stats.norm(factor.theta + (v - factor.theta) * decay, deviation)
    unit = factor.sigma**2 * (1 - decay) / (4 * factor.kappa)
    freedom = 4 * factor.kappa * factor.theta / factor.sigma**2
    return stats.ncx2(freedom, v * decay / unit, scale=unit)


@pytest.mark.parametrize("factor", [GAUSSIAN, FELLER_HOLDS, FELLER_FAILS], ids=str)
@pytest.mark.parametrize("branches", [2, 4])
def test_every_likely_node_matches_its_moments_with_true_probabilities(factor, branches):
    tree = tree_of(factor, 100, branches)
    levels, targets, weights = tree.grow(0, 100)
    assert weights.min() >= 0
    assert weights.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert levels[0, tree.start] == pytest.approx(factor.start)
    law = (np.arange(tree.size) == tree.start).astype(float)
    for n in range(100):
        likely = law > 1e-9
        mean, variance, skew = exact_law(factor, levels[n, likely], 0.05).stats("mvs")
        standard = (levels[n + 1, targets[n][:, likely]] - mean) / np.sqrt(variance)
        for power, exact in enumerate((0, 1, skew)[: branches - 1], start=1):
            moment = (weights[n][:, likely] * standard**power).sum(axis=0)
            assert moment == pytest.approx(exact, abs=1e-8)
        law = np.bincount(targets[n].ravel(), (weights[n] * law).ravel(), tree.size)


def test_the_gaussian_weights_are_molents():
    tree = tree_of(GAUSSIAN, 50, 4)
    levels, targets, weights = tree.grow(7, 8)
    node = tree.size // 2 + 3
    d = (
        levels[1, targets[0, 2, node]] - exact_law(GAUSSIAN, levels[0, node], 0.1).mean()
    ) / tree.cells[0]
    e = 1 - d
    molent = d * (d * d + 2) / 6, e * (d * d + 1) / 2, d * (e * e + 1) / 2, e * (e * e + 2) / 6
    assert weights[0, :, node] == pytest.approx(molent)


@pytest.mark.parametrize("branches", [2, 4])
@pytest.mark.parametrize(
    ("factor", "rival"),
    [
        (GAUSSIAN, ql.Vasicek(0.01, 0.4, 0.05, 0.03)),
        (FELLER_HOLDS, ql.CoxIngersollRoss(0.02, 0.04, 1.0, 0.2)),
    ],
    ids=["Vasicek", "CIR"],
)
def test_as_short_rates_they_price_a_bond(factor, rival, branches):
    tree, step = tree_of(factor, 1000, branches), 5 / 1000
    levels, targets, weights = tree.grow(0, 1000)
    bond, half = np.ones(tree.size), np.exp(-step / 2 * levels)
    for n in reversed(range(1000)):
        bond = half[n] * (weights[n] * (half[n + 1] * bond)[targets[n]]).sum(axis=0)
    exact = rival.discountBond(0, 5, factor.start)
    assert bond[tree.start] == pytest.approx(exact, rel=1e-7 if branches == 4 else 1e-4)


def test_a_binomial_tree_is_refused_where_drift_swamps_the_noise():
    model = YARDSTICK_MODEL.replace(v0=0.25, sigma=0.002)
    with pytest.raises(cv.UnsupportedError, match=r"drifts too fast.*HybridPDE\(\)"):
        cv.price(EUROPEAN_PUT, model, engine=cv.HybridPDE(tree="binomial"))
