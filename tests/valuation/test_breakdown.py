import numpy as np
import pytest
from hypothesis import given, settings

import ctmc_va as cv
from tests import oracles, strategies
from tests.cases import BLACK_SCHOLES, HELD_GMMB, SURRENDERABLE_GMMB, VACHON_MODEL, assert_covers


@settings(max_examples=15)
@given(strategies.held_annuities, strategies.models)
def test_without_surrender_the_cost_is_a_put(annuity, model):
    parts, (value, cost) = cv.breakdown(annuity, model), oracles.gmmb(annuity, model)
    assert (parts.value, parts.guarantee_cost) == pytest.approx(
        (value, cost), abs=parts.error + 1e-7
    )
    assert parts.surrender_option == 0


@settings(max_examples=15)
@given(strategies.annuities, strategies.models)
def test_the_accounts_balance_and_the_value_is_the_price(annuity, model):
    annuity, model = annuity.replace(death_payment=cv.Every(0.7)), model.replace(dividend=0)
    parts, account = cv.breakdown(annuity, model, tol=1e-3), 100 * (1 - annuity.initial_charge)
    assert parts.value == pytest.approx(
        account + parts.guarantee_cost - parts.fee_income, abs=parts.error
    )
    assert_covers(cv.price(annuity, model, tol=1e-4), parts.value, parts.error)


def test_the_base_case_of_vachon():
    parts = cv.breakdown(SURRENDERABLE_GMMB, VACHON_MODEL, tol=1e-4)
    assert parts.surrender_option == pytest.approx(3.0204, abs=parts.error)
    assert parts.value == pytest.approx(
        100 + parts.guarantee_cost - parts.fee_income, abs=parts.error
    )


def test_surrender_on_one_date_against_an_integral():
    annuity = HELD_GMMB.replace(fee=0.03, surrender=cv.OptimalSurrender(charge=0.02, at=[4]))
    z = np.linspace(-8, 8, 200_001)
    account = 100 * np.exp(0.4 * z - 0.08)
    puts = np.array([oracles.put(BLACK_SCHOLES, a * np.exp(-0.18), 100, 6) for a in account])
    stays = account * np.exp(-0.18) + puts > 0.98 * account
    cost = np.exp(-0.12) * np.trapezoid(stays * puts * np.exp(-z * z / 2), z) / np.sqrt(2 * np.pi)
    parts = cv.breakdown(annuity, BLACK_SCHOLES)
    assert parts.guarantee_cost == pytest.approx(cost, abs=parts.error + 3e-4)


def test_continuous_surrender_is_the_limit_of_dates():
    def cost(at):
        annuity = HELD_GMMB.replace(surrender=cv.OptimalSurrender(charge=0.01, at=at))
        return cv.breakdown(annuity, BLACK_SCHOLES).guarantee_cost

    limit = 2 * cost(cv.Every(1 / 64)) - cost(cv.Every(1 / 32))
    assert cost(cv.Anytime()) == pytest.approx(limit, abs=2e-3)


@pytest.mark.parametrize("account", [125, 130, 131.7, 132.5])
def test_beside_todays_boundary(account):
    annuity = HELD_GMMB.replace(
        fee=0.02, account=account, surrender=cv.OptimalSurrender(charge=0.02)
    )
    parts = cv.breakdown(annuity, BLACK_SCHOLES, tol=1e-4)
    assert_covers(cv.price(annuity, BLACK_SCHOLES, tol=1e-6), parts.value, parts.error)
    # The cost is zero at the boundary, and all but straight below it.
    edge = cv.policy(annuity, BLACK_SCHOLES).boundary(0).low
    slope = cv.breakdown(annuity.replace(account=120), BLACK_SCHOLES).guarantee_cost / (edge - 120)
    cost = slope * max(edge - account, 0)
    assert parts.guarantee_cost == pytest.approx(cost, abs=parts.error + 0.02 * cost + 0.005)


@pytest.mark.parametrize("early", [1e-8, 1e-4])
def test_a_birthday_just_ahead_does_not_hide_the_boundary(early):
    table = cv.LifeTable(q=np.linspace(0.009, 0.03, 12), first_age=64)
    annuity = HELD_GMMB.replace(fee=0.02, account=123, surrender=cv.OptimalSurrender(charge=0.02))
    on, before = (
        cv.breakdown(
            annuity.replace(life=cv.Life(age=age, mortality=table)), BLACK_SCHOLES, tol=1e-4
        )
        for age in (65, 65 - early)
    )
    assert on.guarantee_cost > 0.1
    assert before.guarantee_cost == pytest.approx(on.guarantee_cost, abs=on.error + before.error)


def test_a_holder_who_leaves_at_once_pays_only_the_charge():
    annuity = SURRENDERABLE_GMMB.replace(account=1000, surrender=cv.OptimalSurrender(charge=0.01))
    parts = cv.breakdown(annuity, BLACK_SCHOLES)
    assert (parts.value, parts.guarantee_cost, parts.fee_income) == pytest.approx((990, 0, 10))
