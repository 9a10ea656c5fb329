import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq

import ctmc_va as cv
from tests import oracles
from tests.cases import (
    AMERICAN_PUT,
    BLACK_SCHOLES,
    EUROPEAN_PUT,
    HELD_GMMB,
    SURRENDERABLE_GMMB,
    VACHON,
    VACHON_MODEL,
)


def surrendering(**terms):
    return HELD_GMMB.replace(surrender=cv.OptimalSurrender(**terms))


@pytest.fixture(scope="module")
def heston_policy():
    return cv.policy(SURRENDERABLE_GMMB, VACHON_MODEL)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("row", VACHON["black_scholes"])
def test_the_boundaries_of_vachon(row):
    annuity = surrendering().replace(maturity=15, fee=row["fee"], account=row["account"])
    best = cv.policy(annuity, BLACK_SCHOLES.replace(volatility=row["volatility"]))
    for t, low in zip((0, 5, 10, 14), row["boundary"], strict=True):
        assert best.boundary(t) == pytest.approx((low, math.inf), rel=1e-3)


def test_the_boundary_on_a_date_is_where_both_choices_are_worth_the_same():
    def gain(account):
        staying = oracles.gmmb(HELD_GMMB.replace(maturity=6, account=account), model)[0]
        return 0.98 * account - staying

    best = cv.policy(surrendering(charge=0.02, at=[4]), VACHON_MODEL)
    for variance in (0.01, 0.03, 0.1):
        model = VACHON_MODEL.replace(v0=variance)
        assert best.boundary(4, variance).low == pytest.approx(brentq(gain, 50, 500), rel=1e-3)
    assert best.boundary(3.9) is None
    assert best.boundary(10) is None


@pytest.mark.parametrize("variance", [0.01, 0.09])
def test_the_heston_boundary_separates_staying_from_leaving(heston_policy, variance):
    edge = heston_policy.boundary(5, variance).low
    for account, stays in ((0.97 * edge, True), (1.02 * edge, False)):
        annuity = SURRENDERABLE_GMMB.replace(maturity=5, account=account)
        result = cv.price(annuity, VACHON_MODEL.replace(v0=variance), tol=1e-4)
        assert (result.value - account * math.exp(-0.01) > result.error) == stays


def test_the_boundary_rises_with_the_variance_and_ends_at_the_guarantee(heston_policy):
    for t in (0, 3.3, 9):
        lows = [heston_policy.boundary(t, v).low for v in np.linspace(0, 0.15, 16)]
        assert np.all(np.diff(lows) > 0)
    assert heston_policy.boundary(2) == heston_policy.boundary(2, 0.03)
    assert 100 < heston_policy.boundary(9.999).low < 108
    assert pickle.loads(pickle.dumps(heston_policy)).boundary(1) == heston_policy.boundary(1)


def test_a_long_put_has_the_perpetual_boundary():
    best = cv.policy(AMERICAN_PUT.replace(maturity=100), BLACK_SCHOLES.replace(rate=0.08))
    assert best.boundary(0) == pytest.approx((0, 100 * 0.16 / (0.16 + 0.04)), rel=2e-3)


@pytest.mark.parametrize("spot", [20, 100, 900])
def test_the_boundary_is_found_however_far_the_spot_is(spot):
    low, high = cv.policy(AMERICAN_PUT, BLACK_SCHOLES.replace(spot=spot)).boundary(0)
    inside, outside = (BLACK_SCHOLES.replace(spot=high * share) for share in (0.998, 1.002))
    assert low == 0
    assert oracles.american(AMERICAN_PUT, inside) == pytest.approx(100 - inside.spot, abs=1e-6)
    assert oracles.american(AMERICAN_PUT, outside) > 100 - outside.spot + 1e-4


def test_with_no_volatility_a_put_is_exercised_below_the_ratio_of_the_rates():
    model = cv.BlackScholes(volatility=0, rate=0.02, dividend=0.05, spot=100)
    assert cv.policy(AMERICAN_PUT, model).boundary(0.5) == pytest.approx((0, 40), rel=5e-3)


def test_negative_rates_give_a_put_a_band():
    model = cv.BlackScholes(volatility=0.08, rate=-0.01, dividend=-0.04, spot=100)
    low, high = cv.policy(AMERICAN_PUT, model).boundary(0.5)
    assert 100 * 0.01 / 0.04 < low < 30 < 85 < high < 100


def test_at_maturity_an_option_in_the_money_is_exercised():
    best = cv.policy(EUROPEAN_PUT.replace(kind="call"), BLACK_SCHOLES)
    assert best.boundary(1) == pytest.approx((100, math.inf))
    assert best.boundary(0.5) is None


@pytest.mark.parametrize("model", [BLACK_SCHOLES, VACHON_MODEL.replace(spot=100)])
@pytest.mark.parametrize(
    "contract",
    [
        HELD_GMMB,
        surrendering().replace(fee=0),
        surrendering(at=cv.Every(0.5)).replace(fee=0),
        surrendering(charge=cv.ExponentialCharge(rate=0.015338)),
        surrendering(charge=cv.ExponentialCharge(rate=0.015338), at=cv.Every(0.5)),
        cv.Option(kind="call", strike=100, maturity=10, exercise=cv.Anytime()),
    ],
)
def test_where_leaving_never_pays_there_is_no_boundary(contract, model):
    best = cv.policy(contract, model, tol=1e-4)
    assert [best.boundary(t) for t in np.arange(0, 10, 0.25)] == [None] * 40


def test_nobody_leaves_just_before_the_charge_falls():
    # Waiting for the fall of 1% pays while less than that remains to be paid in fees.
    best = cv.policy(surrendering(charge=[0.01] * 5).replace(fee=0.02), BLACK_SCHOLES)
    last = 5 + math.log(0.99) / 0.02
    assert best.boundary(last - 0.02) is not None
    assert [best.boundary(t) for t in (last + 0.02, 4.99)] == [None, None]
    assert best.boundary(5.01) is not None


def test_a_window_limits_the_boundary():
    best = cv.policy(surrendering(at=cv.Anytime(start=2, end=6)), BLACK_SCHOLES)
    assert [best.boundary(t) is None for t in (1.99, 2, 4, 6, 6.01)] == [1, 0, 0, 0, 1]


def test_the_plot_shows_the_boundary(heston_policy):
    ax = heston_policy.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Years from valuation",
        "Account (currency units)",
    )
    assert len(ax.get_legend().get_texts()) == 4
    times, lows = ax.lines[0].get_data()
    assert lows[::40] == pytest.approx([heston_policy.boundary(t).low for t in times[::40]])


def test_plots_of_dates_and_of_nothing():
    best, (first, second) = cv.policy(surrendering(at=[2, 4]), BLACK_SCHOLES), plt.subplots(2)[1]
    assert list(best.plot(first).lines[0].get_xdata()) == [2, 4]
    assert "never optimal" in cv.policy(HELD_GMMB, BLACK_SCHOLES).plot(second).texts[0].get_text()


def test_bad_questions_are_refused(heston_policy):
    with pytest.raises(cv.InputError, match="after maturity"):
        heston_policy.boundary(11)
    with pytest.raises(cv.InputError, match="factor=20 is outside"):
        heston_policy.boundary(1, 20)
    with pytest.raises(cv.InputError, match="no factor"):
        cv.policy(AMERICAN_PUT, BLACK_SCHOLES).boundary(0.5, 0.04)
