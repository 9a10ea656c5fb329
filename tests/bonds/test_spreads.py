import math
import pickle

import numpy as np
import pytest

import ctmc_va as cv
from tests.cases import (
    CALLABLE_BOND,
    HULL_WHITE,
    SHORT_OF_TOL,
    SLOPED_CURVE,
    STRAIGHT_BOND,
    assert_covers,
)

KARASINSKI = cv.BlackKarasinski(curve=0.045, kappa=0.1, sigma=0.25)
CIR = cv.CIR(r0=0.03, kappa=0.3, theta=0.05, sigma=0.1)
TIMES, AMOUNTS = np.array([flow[:2] for flow in STRAIGHT_BOND.cash_flows()]).T


@pytest.mark.parametrize(
    ("spread", "integral"),
    [
        (0.02, 0.02 * TIMES),
        (SLOPED_CURVE, -np.log(SLOPED_CURVE.discount(TIMES))),
        (lambda t: 0.02 * math.exp(-t), 0.02 * -np.expm1(-TIMES)),
        (lambda t: 0.01 if t < 3.21 else 0.03, 0.01 * TIMES + 0.02 * np.maximum(TIMES - 3.21, 0)),
        (
            lambda t: np.minimum(0.004 * t, 0.01),
            0.002 * (TIMES**2 - np.maximum(TIMES - 2.5, 0) ** 2),
        ),
    ],
    ids=["number", "curve", "smooth", "jump", "kink"],
)
def test_a_credit_spread_adds_to_the_discount_rate(spread, integral):
    result = cv.price(STRAIGHT_BOND, cv.CreditSpread(model=KARASINSKI, spread=spread))
    assert_covers(result, AMOUNTS @ np.exp(-0.045 * TIMES - integral))


def test_under_a_gaussian_model_a_spread_is_a_higher_curve():
    higher = cv.price(CALLABLE_BOND, HULL_WHITE.replace(curve=0.055))
    assert_covers(
        cv.price(CALLABLE_BOND, cv.CreditSpread(model=HULL_WHITE, spread=0.01)), higher.value
    )


@pytest.mark.parametrize(
    "model", [HULL_WHITE, KARASINSKI, CIR], ids=lambda model: type(model).__name__
)
@pytest.mark.parametrize("spread", [-0.01, 0, 0.0137, 0.25])
def test_the_oas_recovers_a_spread(model, spread):
    bond = CALLABLE_BOND.replace(maturity=9.8, face=5000)
    clean = cv.price(
        bond, cv.CreditSpread(model=model, spread=spread), engine=cv.PDE(), tol=1e-8
    ).clean
    found = pickle.loads(pickle.dumps(cv.oas(bond, model, price=clean / 50)))
    assert isinstance(found, float)
    assert found.converged
    assert abs(found - spread) <= found.error < 1e-5


@SHORT_OF_TOL
@pytest.mark.parametrize("engine", [cv.Analytic(), cv.Tree(), cv.MonteCarlo(paths=2000)], ids=str)
def test_the_oas_of_a_straight_bond_on_other_engines(engine):
    found = cv.oas(STRAIGHT_BOND, HULL_WHITE, price=AMOUNTS @ np.exp(-0.06 * TIMES), engine=engine)
    assert abs(found - 0.015) <= found.error < 3e-4


@pytest.mark.parametrize(
    ("terms", "price"),
    [
        ({"calls": [cv.Call(price=100, at=cv.Anytime())]}, 101),
        ({"puts": [cv.Put(price=95, at=[0])]}, 90),
        ({}, 1e-9),
    ],
)
def test_a_price_that_no_spread_reaches(terms, price):
    with pytest.raises(cv.InputError, match="no spread gives price"):
        cv.oas(STRAIGHT_BOND.replace(**terms), HULL_WHITE, price=price, tol=1e-3)


@pytest.mark.parametrize(
    "model", [HULL_WHITE, KARASINSKI, cv.Curve.flat(0.045)], ids=lambda model: type(model).__name__
)
@pytest.mark.parametrize("spread", [None, 0.02])
def test_a_straight_bond_has_the_duration_of_its_flows(model, spread):
    worth = AMOUNTS * np.exp(-(0.045 + (spread or 0)) * TIMES)
    result = cv.effective_duration(STRAIGHT_BOND, model, price=spread and worth.sum())
    duration = worth @ np.sinh(0.0025 * TIMES) / 0.0025 / worth.sum()
    convexity = worth @ (2 * np.cosh(0.0025 * TIMES) - 2) / 0.0025**2 / worth.sum()
    assert abs(result.duration - duration) <= result.duration_error < 1e-5
    assert abs(result.convexity - convexity) <= result.convexity_error < 1e-3


def test_a_call_shortens_the_duration_and_turns_the_convexity():
    result = cv.effective_duration(CALLABLE_BOND.replace(coupon=0.06), KARASINSKI)
    down, here, up = (
        cv.price(
            CALLABLE_BOND.replace(coupon=0.06),
            KARASINSKI.replace(curve=rate),
            engine=cv.PDE(),
            tol=1e-8,
        ).value
        for rate in (0.0425, 0.045, 0.0475)
    )
    assert result.duration == pytest.approx(
        (down - up) / (0.005 * here), abs=result.duration_error + 1e-5
    )
    assert result.convexity < 0 < result.duration < 4
    assert str(result).startswith("duration   3.")


def test_a_spread_that_steps_weekly_or_monthly():
    for period in (7 / 365, 1 / 12):
        model = cv.CreditSpread(
            model=HULL_WHITE, spread=lambda t, p=period: 0.01 + 0.02 * (t // p % 2)
        )
        pairs, rest = divmod(4.3, 2 * period)
        exact = 100 * math.exp(-0.055 * 4.3 - 0.02 * (pairs * period + max(rest - period, 0)))
        assert_covers(cv.price(cv.ZeroCouponBond(maturity=4.3), model), exact, slack=1e-7)


def test_a_price_that_does_not_pin_the_spread_down_is_flagged():
    bond = STRAIGHT_BOND.replace(coupon=0.09, calls=[cv.Call(price=100, at=[0])])
    with pytest.warns(cv.AccuracyWarning, match="hardly moves"):
        assert not cv.oas(bond, HULL_WHITE, price=100).converged
