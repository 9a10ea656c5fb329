"""Inputs on which grid methods tend to fail. Each must converge, and lie within its error."""

import numpy as np
import pytest

import ctmc_va as cv
from tests import oracles
from tests.cases import AMERICAN_PUT, BLACK_SCHOLES, HELD_GMMB, YARDSTICK_MODEL, assert_covers

FELLER_FAILS = {"sigma": 1, "kappa": 0.5}
HESTON = [
    *((10, 100, FELLER_FAILS | {"rho": rho}) for rho in (-1, -0.95, -0.9, -0.5, 0, 0.5, 0.9)),
    *((10, strike, FELLER_FAILS | {"rho": -0.95}) for strike in (30, 165, 200, 400)),
    *((1, 100, {"rho": rho}) for rho in (-1, -0.95, 0.5, 1)),
    *((2, 100, {"sigma": s, "v0": v0}) for s in (0, 1e-12, 1e-7, 1e-4, 0.02) for v0 in (0, 0.25)),
    *((t, 100, {"rate": -0.02}) for t in (1 / 365, 1 / 12, 60)),
    *((1, strike, {}) for strike in (0.001, 30, 300, 1e5)),
    (60, 100, FELLER_FAILS | {"rate": 0.01}),
    (1 / 365, 100, {"v0": 0}),
    (1, 100, {"v0": 1e-6}),
    (5, 100, {"kappa": 0}),
    (5, 100, {"kappa": 200}),
    (5, 100, {"theta": 0}),
    (5, 100, {"theta": 0, "v0": 0}),
    (5, 100, {"sigma": 3, "kappa": 0.1}),
]


@pytest.mark.parametrize(("maturity", "strike", "change"), HESTON, ids=str)
def test_heston(maturity, strike, change):
    option = cv.Option(kind="call", strike=strike, maturity=maturity)
    model = YARDSTICK_MODEL.replace(**change)
    assert_covers(cv.price(option, model), oracles.european(option, model), slack=1e-12 * strike)


@pytest.mark.parametrize("volatility", [0, 1e-9, 1e-4, 0.2, 2])
@pytest.mark.parametrize("maturity", [1 / 365, 1, 60])
@pytest.mark.parametrize("moneyness", [0.01, 1, 1.00001, 100])
def test_black_scholes(volatility, maturity, moneyness):
    model = BLACK_SCHOLES.replace(volatility=volatility, rate=-0.01)
    option = cv.Option(
        kind="put", strike=100 * moneyness * np.exp(-0.01 * maturity), maturity=maturity
    )
    assert_covers(cv.price(option, model), oracles.european(option, model))


@pytest.mark.parametrize("account", [1, 100, 10_000])
@pytest.mark.parametrize("change", [FELLER_FAILS | {"rho": -0.9}, {"sigma": 0.01, "v0": 0.2}])
def test_annuities_far_from_their_guarantee(account, change):
    annuity, model = HELD_GMMB.replace(account=account), YARDSTICK_MODEL.replace(**change)
    assert_covers(cv.price(annuity, model), oracles.gmmb(annuity, model)[0])


def test_extrapolations_that_stall_together_are_not_trusted_wholly():
    # Three in a row are all 5e-4 off here.
    model = cv.Heston(
        v0=0.18715, kappa=0.36996, theta=0.011, sigma=1.1953, rho=0.1848, rate=0.0374, dividend=0.02
    )
    annuity = HELD_GMMB.replace(maturity=2, fee=0.030226, account=114.604)
    result = cv.price(annuity, model)
    assert abs(result.value - oracles.gmmb(annuity, model)[0]) <= 3 * result.error


def test_an_american_call_at_a_negative_rate():
    call = cv.Option(kind="call", strike=75, maturity=2, exercise=cv.Anytime())
    result = cv.price(call, cv.BlackScholes(volatility=0.03, rate=-0.04, spot=100))
    assert result.value == pytest.approx(25, abs=1e-12)


@pytest.mark.parametrize("volatility", [0, 0.001])
def test_an_american_put_with_hardly_any_volatility(volatility):
    model = cv.BlackScholes(volatility=volatility, rate=0.04, dividend=0.01, spot=85)
    result = cv.price(AMERICAN_PUT.replace(maturity=0.5), model)
    assert (result.value, result.delta, result.gamma) == pytest.approx((15, -1, 0), abs=1e-8)


@pytest.mark.parametrize("maturity", [16, 17, 23.7, 60])
def test_with_no_volatility_the_best_time_is_found_between_steps(maturity):
    model = cv.BlackScholes(volatility=0, rate=0.04, dividend=0.1, spot=100)
    best = np.log(0.1 / 0.04) / 0.06
    exact = 100 * (np.exp(-0.04 * best) - np.exp(-0.1 * best))
    assert_covers(cv.price(AMERICAN_PUT.replace(maturity=maturity), model), exact)


@pytest.mark.parametrize(
    ("volatility", "maturity"), [(0.001, 1), (0.003, 1), (0.01, 10), (0.2, 60), (0.6, 60)]
)
def test_american_puts_whose_value_lies_in_a_thin_layer(volatility, maturity):
    option = AMERICAN_PUT.replace(maturity=maturity)
    model = BLACK_SCHOLES.replace(volatility=volatility, rate=0.05)
    assert_covers(cv.price(option, model), oracles.american(option, model))
