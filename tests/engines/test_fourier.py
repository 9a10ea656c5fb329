"""`Fourier` and `Analytic`, and the transforms behind them."""

import math
import tomllib

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from scipy.integrate import quad, solve_ivp
from scipy.stats import ncx2

import ctmc_va as cv
from tests import oracles, strategies
from tests.cases import (
    BLACK_SCHOLES,
    DATA,
    EUROPEAN_PUT,
    GOMPERTZ_LIFE,
    HELD_GMMB,
    SLOPED_CURVE,
    VACHON_MODEL,
    YARDSTICK_MODEL,
    assert_covers,
)
from tests.valuation.test_hard_inputs import HESTON

WANG = tomllib.loads((DATA / "wang.toml").read_text())["heston"]
FOURIER = [cv.Fourier(), cv.Fourier(method="carr_madan")]
by_fourier = pytest.mark.parametrize("engine", FOURIER, ids=str)
by_all = pytest.mark.parametrize("engine", [*FOURIER, cv.Analytic()], ids=str)


@by_fourier
@pytest.mark.parametrize("kind", ["call", "put"])
def test_wangs_heston_reference(engine, kind):
    option = cv.Option(kind=kind, strike=WANG["strike"], maturity=WANG["maturity"])
    result = cv.price(option, cv.Heston(**WANG["model"]), engine=engine)
    assert result.value == pytest.approx(WANG[kind], abs=1e-8)
    assert result.error < 1e-8


@by_fourier
@pytest.mark.parametrize("years", [1, 30])
@pytest.mark.parametrize("strike", [50, 100, 300])
@pytest.mark.parametrize(
    "change",
    [{}, {"kappa": 0.3, "sigma": 1.5, "rho": -0.9}, {"kappa": 0.3, "sigma": 1, "rho": 0.6}],
)
def test_long_terms_and_a_badly_failed_feller_condition(engine, years, strike, change):
    model = cv.Heston(**WANG["model"] | change)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    rival = ql.VanillaOption(payoff, ql.EuropeanExercise(oracles.TODAY + 365 * years))
    rival.setPricingEngine(ql.AnalyticHestonEngine(oracles.quantlib_heston(model), 1e-13, 10**6))
    result = cv.price(EUROPEAN_PUT.replace(strike=strike, maturity=years), model, engine=engine)
    assert result.value == pytest.approx(rival.NPV(), abs=1e-8)
    assert result.error < 1e-8


@by_fourier
@pytest.mark.parametrize(("maturity", "strike", "change"), HESTON, ids=str)
def test_hard_heston_inputs(engine, maturity, strike, change):
    option = cv.Option(kind="call", strike=strike, maturity=maturity)
    model = YARDSTICK_MODEL.replace(**change)
    result = cv.price(option, model, engine=engine)
    assert_covers(result, oracles.european(option, model), slack=1e-12 * strike)
    assert result.error < 1e-8


@by_all
@pytest.mark.parametrize("volatility", [0, 1e-9, 1e-4, 0.2, 2])
@pytest.mark.parametrize("maturity", [1 / 365, 60])
@pytest.mark.parametrize("moneyness", [0.01, 1, 1.00001, 100])
def test_hard_black_scholes_inputs(engine, volatility, maturity, moneyness):
    model = BLACK_SCHOLES.replace(volatility=volatility, rate=0)
    option = cv.Option(kind="put", strike=100 * moneyness, maturity=maturity)
    assert_covers(cv.price(option, model, engine=engine), oracles.european(option, model))


@by_all
def test_delta_and_gamma_are_those_of_black_and_scholes(engine):
    result = cv.price(EUROPEAN_PUT, BLACK_SCHOLES, engine=engine)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100)
    black = ql.BlackCalculator(payoff, 100 * math.exp(0.03), 0.2, math.exp(-0.03))
    assert (result.delta, result.gamma) == pytest.approx((black.delta(100), black.gamma(100)))


@by_fourier
def test_delta_and_gamma_of_an_annuity_are_the_slopes_of_its_value(engine):
    annuity = HELD_GMMB.replace(life=GOMPERTZ_LIFE, management_fee=0.01)
    low, mid, high = (
        oracles.gmmb(annuity.replace(account=a), VACHON_MODEL)[0] for a in (99.9, 100, 100.1)
    )
    result = cv.price(annuity, VACHON_MODEL, engine=engine)
    slopes = (high - low) / 0.2, (high - 2 * mid + low) / 0.01
    assert (result.delta, result.gamma) == pytest.approx(slopes, rel=1e-4)


@given(strategies.held_annuities, strategies.models)
def test_the_parts_of_an_annuity_without_surrender(annuity, model):
    model = model.replace(rate=SLOPED_CURVE)
    parts = cv.breakdown(annuity, model, engine=cv.Fourier())
    assert (parts.value, parts.guarantee_cost) == pytest.approx(
        oracles.gmmb(annuity, model), abs=1e-6
    )


@by_all
def test_fair_fee(engine):
    found = cv.fair_fee(HELD_GMMB, BLACK_SCHOLES, engine=engine, tol=1e-9)
    assert found.converged
    assert abs(found.fee - oracles.gmmb_fair_fee(HELD_GMMB, BLACK_SCHOLES)) <= found.error


@pytest.mark.parametrize(
    ("change", "verdict"),
    [({"riders": [cv.GMMB(rollup=0.05)]}, "at every fee"), ({"riders": []}, "even with no fee")],
)
def test_no_fair_fee(change, verdict):
    model = BLACK_SCHOLES.replace(dividend=0.02)
    with pytest.raises(cv.NoFairFeeError, match=verdict):
        cv.fair_fee(HELD_GMMB.replace(**change), model, engine=cv.Analytic())


@pytest.mark.parametrize("kappa", [0, 2, 900])
def test_a_variance_with_no_noise_has_a_closed_form(kappa):
    model, option = YARDSTICK_MODEL.replace(v0=0.3, sigma=0, kappa=kappa), EUROPEAN_PUT
    option = option.replace(maturity=20)
    assert_covers(cv.price(option, model, engine=cv.Analytic()), oracles.european(option, model))


@pytest.mark.parametrize("rho", [-0.9, 0, 0.8])
@pytest.mark.parametrize("power", [-6, -0.5, 0.5, 1.2, 3, 25])
def test_moments_exist_and_match_as_the_riccati_equation_says(rho, power):
    model, term = YARDSTICK_MODEL.replace(kappa=0.4, sigma=0.9, rho=rho), 4.0

    def slopes(_, y):
        pull = model.kappa - rho * model.sigma * power
        rise = power * (power - 1) / 2 - pull * y[0] + model.sigma**2 / 2 * y[0] ** 2
        return rise, model.kappa * model.theta * y[0]

    solution = solve_ivp(slopes, (0, term), [0, 0], rtol=1e-10, atol=1e-12)
    law = model._transform(term)
    assert law.has_moment(power) == solution.success
    if solution.success:
        exact = solution.y[:, -1] @ [model.v0, 1]
        assert law.log_moment(np.array([power + 0j]))[0] == pytest.approx(exact, rel=1e-7)


@by_fourier
@pytest.mark.parametrize("kappa", [0.1, 0.15])
def test_a_fund_that_is_a_function_of_its_variance(engine, kappa):
    model = YARDSTICK_MODEL.replace(kappa=kappa, sigma=2 * kappa, rho=1, rate=0)
    unit = model.sigma**2 * -math.expm1(-kappa) / (4 * kappa)
    law = ncx2(4 * kappa * 0.04 / model.sigma**2, 0.04 * math.exp(-kappa) / unit, scale=unit)
    strike_at = 0.04 + kappa * 0.04
    weighted = quad(lambda v: law.cdf(v) * math.exp((v - strike_at) / model.sigma), 0, strike_at)
    exact = 100 * weighted[0] / model.sigma
    assert_covers(cv.price(EUROPEAN_PUT, model, engine=engine), exact, slack=1e-7)
