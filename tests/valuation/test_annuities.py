import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctmc_va as cv
from tests import oracles, strategies
from tests.cases import (
    BLACK_SCHOLES,
    EXAMPLES,
    GOMPERTZ_LIFE,
    HELD_GMMB,
    SLOPED_CURVE,
    SURRENDERABLE_GMMB,
    VACHON,
    VACHON_MODEL,
    assert_covers,
)

HESTON = VACHON["heston"]
DAV_LIFE = cv.Life(age=72.3, mortality=cv.read_life_table(EXAMPLES / "dav2004r_male.csv"))
SHORT_LIFE = cv.Life(age=0, mortality=cv.LifeTable(q=[0.2, 0.5, 1]))


def surrendering(charge=0.0, at=None, **changes):
    surrender = cv.OptimalSurrender(charge=charge, at=at or cv.Anytime())
    return HELD_GMMB.replace(surrender=surrender, **changes)


def test_the_base_case_of_vachon():
    result = cv.price(SURRENDERABLE_GMMB, VACHON_MODEL)
    assert result.value == pytest.approx(103.0205, abs=0.001)
    assert_covers(result, HESTON["value_any_time"])
    assert_covers(cv.price(HELD_GMMB, VACHON_MODEL), HESTON["value_held"], slack=1e-5)


def test_the_base_case_on_five_thousand_dates():
    dated = surrendering(cv.ExponentialCharge(rate=0.002), cv.Every(10 / 5000))
    assert_covers(cv.price(dated, VACHON_MODEL, tol=1e-4), HESTON["value_5000_dates"], slack=3e-4)


def test_the_base_case_with_a_roll_up():
    annuity = SURRENDERABLE_GMMB.replace(fee=0.0382542, riders=[cv.GMMB(rollup=0.02)])
    exact = 100.00001 + HESTON["rollup_surrender_option"]
    assert_covers(cv.price(annuity, VACHON_MODEL), exact, slack=3e-4)


@pytest.mark.parametrize("row", VACHON["black_scholes"])
def test_vachon_under_black_scholes(row):
    annuity = surrendering(maturity=15, fee=row["fee"], account=row["account"])
    result = cv.price(annuity, BLACK_SCHOLES.replace(volatility=row["volatility"]))
    assert_covers(result, row["value"], slack=2e-5)


@given(strategies.held_annuities, strategies.models)
def test_without_surrender_the_guarantee_is_a_put(annuity, model):
    assert_covers(cv.price(annuity, model), oracles.gmmb(annuity, model)[0], slack=1e-7)


def test_a_real_table_and_a_curve():
    annuity = HELD_GMMB.replace(life=DAV_LIFE, management_fee=0.01, maturity=12.5)
    model = VACHON_MODEL.replace(rate=SLOPED_CURVE, dividend=0.01)
    assert_covers(cv.price(annuity, model), oracles.gmmb(annuity, model)[0], slack=1e-7)


def test_a_curve_matters_only_through_the_discount_to_maturity():
    # Surrender and death pay the account, which the rates do not affect in today's money.
    annuity = SURRENDERABLE_GMMB.replace(life=DAV_LIFE)
    flat = cv.price(annuity, BLACK_SCHOLES.replace(rate=SLOPED_CURVE.zero_rate(10)))
    assert_covers(
        cv.price(annuity, BLACK_SCHOLES.replace(rate=SLOPED_CURVE)), flat.value, flat.error
    )


@pytest.mark.parametrize("life", [None, DAV_LIFE], ids=["", "life"])
@pytest.mark.parametrize("at", [cv.Anytime(), cv.Every(1), cv.Every(0.25)], ids=str)
@pytest.mark.parametrize(
    "charge",
    [
        0.02,
        [0.07, 0.05, 0.04, 0.035, 0.01],
        [0.0, 0.0, 0.1, 0.0, 0.1],
        cv.ExponentialCharge(rate=0.004),
        lambda t, account: 0.05 * (1 - t / 10) ** 3 * 100 / (100 + account),
    ],
    ids=["number", "falling", "uneven", "exponential", "function"],
)
def test_every_form_of_charge_agrees_with_a_tree(charge, at, life):
    annuity = surrendering(charge, at, life=life, fee=0.02)
    exact = oracles.surrender_limit(annuity, BLACK_SCHOLES)
    assert_covers(cv.price(annuity, BLACK_SCHOLES), exact, slack=5e-4)


@pytest.mark.parametrize(
    "charge",
    [lambda t, _: 0.05 * (t < 3.37), lambda t, _: max(0.03 * (3.37 - t), 0)],
    ids=["jump", "kink"],
)
def test_a_charge_function_that_ends_between_steps(charge):
    # Waiting pays until the charge is gone, so this is a window that opens then.
    window = cv.price(surrendering(0, cv.Anytime(start=3.37)), BLACK_SCHOLES, tol=1e-6)
    function = surrendering(lambda t, account: charge(t, account) * 2)
    assert_covers(cv.price(function, BLACK_SCHOLES), window.value, window.error)


def test_a_charge_function_that_jumps_each_year_is_the_list():
    listed = cv.price(surrendering([0.05, 0.03, 0.01], fee=0.03), BLACK_SCHOLES)
    function = surrendering(lambda t, _: [0.05, 0.03, 0.01, 0][min(int(t), 3)], fee=0.03)
    assert_covers(cv.price(function, BLACK_SCHOLES), listed.value, listed.error)


@pytest.mark.parametrize(
    ("date", "kept"), [(0, 0.05), (1, 0.05), (1.001, 0.03), (2, 0.03), (2.001, 0)]
)
def test_a_policy_year_ends_on_its_anniversary(date, kept):
    annuity = surrendering([0.05, 0.03], [date], riders=[], fee=0.1)
    assert_covers(cv.price(annuity, BLACK_SCHOLES), 100 * (1 - kept) * np.exp(-0.1 * date))


def test_a_window_is_used_at_its_first_moment_when_fees_are_all_that_remains():
    annuity = surrendering(0.01, cv.Anytime(start=2, end=5), riders=[], fee=0.03)
    assert_covers(cv.price(annuity, VACHON_MODEL), 99 * np.exp(-0.06))


@pytest.mark.parametrize("model", [BLACK_SCHOLES, VACHON_MODEL])
@pytest.mark.parametrize("rate", [0.015338, 0.03])
def test_nobody_surrenders_if_the_charge_falls_as_fast_as_fees_accrue(model, rate):
    result = cv.price(surrendering(cv.ExponentialCharge(rate=rate)), model)
    assert_covers(result, oracles.gmmb(HELD_GMMB, model)[0])


@settings(max_examples=15)
@given(strategies.annuities, strategies.models, st.sampled_from([1e-3, 7.0, 1e7]))
def test_the_value_scales_with_the_premium(annuity, model, factor):
    (rider,) = annuity.riders
    scaled = annuity.replace(premium=100 * factor, riders=[rider.replace(base=rider.base * factor)])
    one, other = cv.price(annuity, model, tol=1e-3), cv.price(scaled, model, tol=1e-3)
    assert other.value / factor == pytest.approx(one.value, rel=1e-9)


@settings(max_examples=15)
@given(strategies.annuities, strategies.models)
def test_the_value_falls_with_the_fee_and_rises_with_surrender(annuity, model):
    base, dearer, held = (
        cv.price(annuity.replace(**change), model, tol=1e-4)
        for change in ({}, {"fee": annuity.fee + 0.005}, {"surrender": None})
    )
    assert dearer.value <= base.value + base.error + dearer.error
    assert held.value <= base.value + base.error + held.error


def test_deaths_paid_on_dates_against_a_ledger():
    annuity = cv.VariableAnnuity(
        premium=100, fee=0.03, management_fee=0.01, life=SHORT_LIFE, death_payment=cv.Every(1)
    )
    account = 100 * np.exp(-0.04 * np.arange(4))
    benefits = account[1:] @ [0.2, 0.4, 0.4]
    management = -np.diff(account) @ [1, 0.8, 0.4] / 4
    assert_covers(cv.price(annuity, BLACK_SCHOLES), benefits + management)


def test_surrender_by_the_living_leaves_earlier_deaths_waiting_for_their_date():
    annuity = surrendering(
        at=[0.5], riders=[], maturity=2, fee=0.1, life=SHORT_LIFE, death_payment=[1]
    )
    assert_covers(cv.price(annuity, VACHON_MODEL), 90 * np.exp(-0.05) + 10 * np.exp(-0.1))


def test_holders_leave_on_the_date_after_which_deaths_must_wait():
    # Until then dying is better than paying the charge. Afterwards estates pay 25 years of fees.
    life = cv.Life(age=80, mortality=cv.ConstantForce(force=0.15))
    window = cv.Anytime(end=5.867)
    annuity = surrendering(0.02, riders=[], maturity=30, fee=0.002, life=life, death_payment=window)
    staying = np.exp(-0.152 * 5.867)
    exact = 100 * (0.15 / 0.152 * (1 - staying) + 0.98 * staying)
    assert_covers(cv.price(annuity, BLACK_SCHOLES), exact)
    assert_covers(cv.breakdown(annuity, BLACK_SCHOLES), exact)


def test_schedules_that_look_like_slips_are_doubted():
    with pytest.warns(cv.InputWarning, match=r"write Every\(1 / 12\)"):
        surrendering(at=cv.Every(12))
    with pytest.warns(cv.InputWarning, match="death_payment ends at 2 years"):
        cv.VariableAnnuity(premium=100, life=GOMPERTZ_LIFE, death_payment=[1, 2])


def test_the_last_deaths_also_wait_for_their_date():
    life = SHORT_LIFE.replace(age=2.5)
    annuity = cv.VariableAnnuity(premium=100, fee=0.1, life=life, death_payment=cv.Every(1))
    assert_covers(cv.price(annuity, BLACK_SCHOLES), 100 * np.exp(-0.1))


@pytest.mark.parametrize("model", [BLACK_SCHOLES, VACHON_MODEL])
@pytest.mark.parametrize("force", [0.02, 0.5, 40])
def test_whole_life_at_a_constant_force(model, force):
    life = cv.Life(age=50, mortality=cv.ConstantForce(force=force))
    result = cv.price(cv.VariableAnnuity(premium=100, fee=0.01, life=life), model)
    assert_covers(result, 100 * force / (force + 0.01))


@pytest.mark.parametrize("life", [GOMPERTZ_LIFE, DAV_LIFE])
def test_with_no_fee_the_account_is_all_paid_out(life):
    annuity = cv.VariableAnnuity(premium=100, life=life, management_fee=0.02, initial_charge=0.04)
    assert_covers(cv.price(annuity, BLACK_SCHOLES), 96)


def test_a_maturity_that_nobody_reaches():
    annuity = surrendering(0.5, life=SHORT_LIFE, fee=0)
    assert_covers(cv.price(annuity, BLACK_SCHOLES), 100)


def test_an_empty_account_is_worth_its_guarantee():
    result = cv.price(SURRENDERABLE_GMMB.replace(account=0), VACHON_MODEL)
    assert_covers(result, 100 * np.exp(-0.3))
    assert (result.delta, result.gamma) == pytest.approx((0, 0), abs=1e-4)


@pytest.mark.parametrize("account", [0.01, 80, 130])
def test_delta_holds_the_guarantee_fixed(account):
    annuity = HELD_GMMB.replace(account=account, life=GOMPERTZ_LIFE)
    down, up = (
        oracles.gmmb(annuity.replace(account=account + h), VACHON_MODEL)[0] for h in (-1e-3, 1e-3)
    )
    assert cv.price(annuity, VACHON_MODEL).delta == pytest.approx((up - down) / 2e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("charge", "cause"),
    [
        (lambda t, account: np.full_like(account, np.nan), "gave nan at t="),
        (lambda t, account: 5 / account, "must be from 0 to 1"),
        (lambda t, account: np.zeros(3), r"gave shape \(3,\)"),
        (lambda t, account: 0.1 if account > 5 else 0, "use np.where"),
        (lambda t: 0.1, "failed at t="),
    ],
)
def test_a_faulty_charge_function_is_named(charge, cause):
    with pytest.raises(cv.InputError, match=f"the charge function .*{cause}"):
        cv.price(surrendering(charge), BLACK_SCHOLES)
