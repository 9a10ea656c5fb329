import math
import pickle

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import ctmc_va as cv
from tests import oracles
from tests.cases import (
    BLACK_SCHOLES,
    CALLABLE_BOND,
    DEBT_CURVE,
    EUROPEAN_PUT,
    HELD_GMMB,
    HULL_WHITE,
    SHORT_OF_TOL,
    SLOPED_CURVE,
    STRAIGHT_BOND,
    assert_covers,
    assert_within_error,
)

VASICEK = cv.Vasicek(r0=0.02, kappa=0.3, theta=0.05, sigma=0.015)
CIR = cv.CIR(r0=0.02, kappa=0.3, theta=0.05, sigma=0.1)
FELLER_FAILS = cv.CIR(r0=0.015, kappa=0.15, theta=0.04, sigma=0.28)
EXPONENTIAL = cv.ExponentialVasicek(r0=0.03, eta=-0.6, a=0.2, sigma=0.3)
DOTHAN = cv.Dothan(r0=0.04, kappa=0.02, sigma=0.2)
FITTED = [
    cv.HoLee(curve=SLOPED_CURVE, sigma=0.01),
    cv.HullWhite(curve=SLOPED_CURVE, kappa=1, sigma=0.2),
    cv.BlackDermanToy(curve=SLOPED_CURVE, sigma=0.3),
    cv.BlackKarasinski(curve=SLOPED_CURVE, kappa=0.1, sigma=0.3),
    cv.MercurioMoraleda(curve=SLOPED_CURVE, lam=0.1, gamma=0.3, sigma=0.2),
    cv.ExtendedCIR(curve=SLOPED_CURVE, kappa=2, sigma=0.1),
    *(cv.Shifted(base=base, curve=SLOPED_CURVE) for base in (VASICEK, FELLER_FAILS, EXPONENTIAL)),
]
SWAPTION = cv.Swaption(kind="payer", strike=0.04, expiry=2, tenor=5)


def name_of(model):
    return type(model).__name__


def assert_same(contract, first, second, slack=0.0, **options):
    one, other = cv.price(contract, first, **options), cv.price(contract, second, **options)
    assert_covers(one, other.value, slack=other.error + slack)


def curve_of(model):
    times = np.arange(1, 10 * 48 + 1) / 48
    bonds = [
        cv.price(cv.ZeroCouponBond(maturity=t, face=1), model, engine=cv.Analytic()).value
        for t in times
    ]
    return cv.Curve.from_discount_factors(times, bonds)


@pytest.mark.parametrize("model", FITTED, ids=name_of)
@pytest.mark.parametrize("maturity", [0.01, 0.5, 3.3, 7, 30])
def test_fitted_models_reprice_their_curve_on_every_grid(model, maturity):
    result = cv.price(cv.ZeroCouponBond(maturity=maturity, face=1), model)
    assert result.diagnostics.grid_values == pytest.approx(
        [SLOPED_CURVE.discount(maturity)] * 5, abs=1e-12
    )


@pytest.mark.parametrize("model", FITTED[2:6], ids=name_of)
def test_the_fitted_rate_does_not_oscillate(model):
    chain = cv.build_chain(model.replace(curve=DEBT_CURVE), horizon=4, size=41)
    times = np.linspace(2.2, 2.8, 13)
    rates = np.array([chain.short_rates(t) for t in times])
    assert np.abs(np.diff(rates[:, chain.start], 2)).max() < 2e-5
    mean = chain.expectation(rates[6], 2.5)[chain.start]
    assert 0 < mean - DEBT_CURVE.forward(2.5) < 0.003  # by its convexity


def test_the_drift_of_extended_cir_turns_only_where_the_curve_does():
    times, inflows = cv.ExtendedCIR(curve=DEBT_CURVE, kappa=2, sigma=0.2)._inflows(DEBT_CURVE, 4)
    assert inflows.min() >= 0
    assert np.abs(np.diff(inflows[(times > 2.2) & (times < 2.8)], 2)).max() < 1e-5


@pytest.mark.parametrize("contract", [CALLABLE_BOND, SWAPTION], ids=name_of)
def test_models_that_are_one_another(contract):
    hull_white = cv.HullWhite(curve=SLOPED_CURVE, kappa=0.3, sigma=0.015)
    assert_same(contract, VASICEK, hull_white.replace(curve=curve_of(VASICEK)))
    assert_same(contract, hull_white, cv.Shifted(base=VASICEK, curve=SLOPED_CURVE))
    assert_same(contract, hull_white.replace(kappa=1e-9), cv.HoLee(curve=SLOPED_CURVE, sigma=0.015))
    karasinski = cv.BlackKarasinski(curve=SLOPED_CURVE, kappa=0.2, sigma=0.3)
    assert_same(
        contract, karasinski.replace(kappa=1e-9), cv.BlackDermanToy(curve=SLOPED_CURVE, sigma=0.3)
    )
    assert_same(
        contract, karasinski, cv.MercurioMoraleda(curve=SLOPED_CURVE, lam=0.2, gamma=0, sigma=0.3)
    )
    assert_same(contract, CIR, cv.Shifted(base=CIR, curve=curve_of(CIR)))
    assert_same(
        contract, CIR, cv.ExtendedCIR(curve=curve_of(CIR), kappa=0.3, sigma=0.1), slack=5e-4
    )


OWN = {
    VASICEK: (lambda t, r: 0.3 * (0.05 - r), lambda t, r: 0.015, None),
    FELLER_FAILS: (lambda t, r: 0.15 * (0.04 - r), lambda t, r: 0.28 * np.sqrt(r), 0),
    EXPONENTIAL: (lambda t, r: r * (-0.6 - 0.2 * np.log(r)), lambda t, r: 0.3 * r, 0),
    DOTHAN: (lambda t, r: 0.02 * r, lambda t, r: 0.2 * r, 0),
}


@SHORT_OF_TOL
@pytest.mark.parametrize("engine", [cv.CTMC(), cv.PDE(), cv.MonteCarlo(paths=8192)], ids=name_of)
@pytest.mark.parametrize("model", OWN, ids=name_of)
def test_a_users_own_model_written_as_in_the_books(model, engine):
    drift, volatility, lower = OWN[model]
    own = cv.ShortRate(
        factor=cv.Diffusion(start=model.r0, drift=drift, volatility=volatility, lower=lower)
    )
    built_in, result = cv.price(CALLABLE_BOND, model), cv.price(CALLABLE_BOND, own, engine=engine)
    assert_within_error(result, built_in.value, built_in.error)
    assert result.error < (0.5 if isinstance(engine, cv.MonteCarlo) else 1e-3)


def test_a_users_coefficients_may_jump_in_time():
    def volatility(t, r):
        return 0.01 if t < 3.21 else 0.03

    own = cv.ShortRate(
        factor=cv.Diffusion(start=0.03, drift=lambda t, r: 0.001 * t, volatility=volatility)
    )
    convexity = quad(lambda t: (volatility(t, 0) * (10 - t)) ** 2 / 2, 0, 10, points=[3.21])[0]
    exact = 100 * math.exp(-0.3 - 0.001 * 10**3 / 6 + convexity)
    assert_covers(cv.price(cv.ZeroCouponBond(maturity=10), own), exact)


@SHORT_OF_TOL
def test_a_rate_that_reflects_at_both_ends():
    factor = cv.Diffusion(
        start=0.01, drift=lambda t, r: 0, volatility=lambda t, r: 0.02, lower=0, upper=0.06
    )
    engines = [cv.CTMC(), cv.PDE(), cv.MonteCarlo(paths=20_000)]
    result = cv.compare(
        CALLABLE_BOND.replace(coupon=0.03), cv.ShortRate(factor=factor), engines=engines
    )
    assert result.agree, str(result)


def test_the_reversion_of_mercurio_moraleda():
    lam, gamma, sigma = 0.1, 0.5, 0.2
    chain = cv.build_chain(
        cv.MercurioMoraleda(curve=0.04, lam=lam, gamma=gamma, sigma=sigma), horizon=3, size=301
    )
    logs = np.log(chain.short_rates(3))
    mean, square = chain.expectation(np.column_stack([logs, logs**2]), 3)[chain.start]
    exact = quad(
        lambda s: (sigma * (1 + 3 * gamma) / (1 + gamma * s) * math.exp(lam * (s - 3))) ** 2, 0, 3
    )[0]
    assert square - mean**2 == pytest.approx(exact, rel=1e-3)


def test_black_karasinski_against_quantlibs_tree():
    model = ql.BlackKarasinski(oracles.quantlib_curve(0.045), 0.1, 0.25)
    bond = cv.Bond.from_dates(
        "2025-01-01",
        "2035-01-01",
        0.05,
        calls=[cv.Call(price=100, at=cv.Every(1, start="2027-01-01"))],
    )
    coarse, fine = (oracles.quantlib_callable(bond, model, steps).NPV() for steps in (400, 800))
    result = cv.price(bond, cv.BlackKarasinski(curve=0.045, kappa=0.1, sigma=0.25))
    assert result.value == pytest.approx(fine, abs=3 * abs(fine - coarse) + 1e-3)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("model", "rival"),
    [
        (VASICEK, lambda: ql.Vasicek(0.02, 0.3, 0.05, 0.015)),
        (CIR, lambda: ql.CoxIngersollRoss(0.02, 0.05, 0.3, 0.1)),
        (HULL_WHITE, lambda: ql.HullWhite(oracles.quantlib_curve(0.045), 0.05, 0.012)),
    ],
    ids=["Vasicek", "CIR", "HullWhite"],
)
def test_closed_forms_against_quantlib(model, rival, kind):
    option = cv.BondOption(
        bond=cv.ZeroCouponBond(maturity=7, face=1), kind=kind, strike=0.81, expiry=2
    )
    exact = rival().discountBondOption(
        ql.Option.Call if kind == "call" else ql.Option.Put, 0.81, 2, 7
    )
    assert cv.price(option, model, engine=cv.Analytic()).value == pytest.approx(exact, abs=1e-10)
    assert_covers(cv.price(option, model), exact)


HARD = [
    FELLER_FAILS,
    cv.Shifted(base=FELLER_FAILS, curve=SLOPED_CURVE),
    cv.Shifted(base=CIR, curve=-0.005),
    *(CIR.replace(**change) for change in ({"r0": 0}, {"kappa": 0}, {"theta": 0}, {"sigma": 0})),
    *(CIR.replace(**change) for change in ({"sigma": 1e-3}, {"kappa": 50}, {"r0": 0, "theta": 0})),
    *(VASICEK.replace(**change) for change in ({"r0": -0.02, "theta": -0.01}, {"sigma": 0})),
    *(VASICEK.replace(kappa=kappa) for kappa in (0, 1e-12, 1e-4, 100)),
    *(HULL_WHITE.replace(**change) for change in ({"curve": -0.01}, {"sigma": 0}, {"sigma": 1e-9})),
    cv.HoLee(curve=0.03, sigma=0.05),
    SLOPED_CURVE,
]


@SHORT_OF_TOL
@pytest.mark.parametrize(
    "engine", [cv.CTMC(), cv.PDE(), cv.Tree(), cv.MonteCarlo(paths=4000)], ids=name_of
)
@pytest.mark.parametrize("model", HARD, ids=str)
def test_hard_models_meet_their_closed_forms(model, engine):
    for contract in (STRAIGHT_BOND, SWAPTION):
        exact, result = (
            cv.price(contract, model, engine=e, tol=1e-5 if engine == cv.CTMC() else 1e-4)
            for e in (cv.Analytic(), engine)
        )
        assert_within_error(result, exact.value, exact.error)
        assert result.converged or isinstance(engine, cv.MonteCarlo)


@SHORT_OF_TOL
@pytest.mark.parametrize("scheme", ["qe", "alfonsi", "milstein", "hybrid"])
def test_a_shifted_model_on_a_sloped_curve_by_simulation(scheme):
    model = cv.Shifted(base=CIR, curve=SLOPED_CURVE)
    option = cv.BondOption(bond=STRAIGHT_BOND, kind="call", strike=112, expiry=3)
    result = cv.price(option, model, engine=cv.MonteCarlo(paths=20_000, scheme=scheme))
    assert_within_error(result, cv.price(option, model, engine=cv.Analytic()).value)
    assert result.error < 0.05 < result.value


@pytest.mark.parametrize(
    "engine",
    [cv.CTMC(method="exact"), cv.CTMC(monotone=True), cv.CTMC(size=400), cv.Tree(tree="binomial")],
    ids=str,
)
def test_other_settings(engine):
    result = pickle.loads(
        pickle.dumps(cv.price(CALLABLE_BOND, HULL_WHITE, engine=engine, tol=1e-4))
    )
    assert_covers(result, 97.3630, slack=5e-5)
    assert (result.diagnostics.negative_rate_probability or 0) < 1e-6


@given(st.floats(-0.02, 0.08), st.floats(0, 1000), st.floats(0, 0.05))
def test_a_short_rate_as_a_chain(r0, kappa, sigma):
    chain = cv.build_chain(
        cv.Vasicek(r0=r0, kappa=kappa, theta=0.04, sigma=sigma), horizon=10, size=121
    )
    generator, rates = chain.generator(0).toarray(), chain.states[:, 0]
    assert (generator - np.diag(np.diag(generator))).min() >= 0
    assert rates[chain.start] == pytest.approx(r0, abs=1e-15)
    assert chain.expectation(np.ones(121, dtype=int), 10) == pytest.approx(1, abs=1e-9)
    mean = 0.04 + (r0 - 0.04) * math.exp(-2 * kappa)
    assert chain.expectation(rates, 2)[chain.start] == pytest.approx(mean, abs=1e-6)


@pytest.mark.parametrize(
    "build",
    [
        lambda curve: cv.BlackKarasinski(curve=curve, kappa=0.1, sigma=0.2),
        lambda curve: cv.BlackDermanToy(curve=curve, sigma=0.2),
        lambda curve: cv.MercurioMoraleda(curve=curve, lam=0.1, gamma=0.1, sigma=0.2),
        lambda curve: cv.ExtendedCIR(curve=curve, kappa=0.1, sigma=0.2),
    ],
)
@pytest.mark.parametrize(
    "curve", [-0.001, cv.Curve.from_zero_rates([1, 2], [0.03, 0.01])], ids=["flat", "falling"]
)
def test_a_positive_rate_cannot_fit_a_negative_forward(build, curve):
    with pytest.raises(cv.InputError, match=r"cannot fit a curve whose forward rate is -"):
        build(curve)


def test_extended_cir_cannot_fall_faster_than_it_reverts():
    with pytest.raises(cv.InputError, match="falls faster than kappa"):
        cv.price(STRAIGHT_BOND, cv.ExtendedCIR(curve=DEBT_CURVE, kappa=0.05, sigma=0.05))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drift": 0.1}, "drift must be a function"),
        ({"volatility": lambda t, r: math.sqrt(r)}, "array of levels"),
        ({"lower": 0.05}, "start=0.03 must lie between"),
        ({"volatility": lambda t, r: np.sqrt(r - 0.02)}, "give lower or upper"),
    ],
)
def test_a_bad_diffusion_is_explained(change, cause):
    terms = {"start": 0.03, "drift": lambda t, r: 0, "volatility": lambda t, r: 0.01} | change
    with pytest.raises(cv.InputError, match=cause):
        cv.price(STRAIGHT_BOND, cv.ShortRate(factor=cv.Diffusion(**terms)))


def test_a_fund_model_discounts_a_bond_but_a_rate_model_has_no_fund():
    assert_same(CALLABLE_BOND, BLACK_SCHOLES, cv.Curve.flat(0.03))
    for ask, contract in ((cv.price, EUROPEAN_PUT), (cv.fair_fee, HELD_GMMB)):
        with pytest.raises(cv.UnsupportedError, match="is on a fund"):
            ask(contract, HULL_WHITE)
    for contract in (EUROPEAN_PUT, SWAPTION):
        with pytest.raises(cv.UnsupportedError, match="applies to bonds"):
            cv.price(contract, cv.CreditSpread(model=BLACK_SCHOLES, spread=0.01))


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: (1 <= t < 1 + 7 / 365) * 365 / 7,
        lambda t: (
            math.exp(-(((t - 1 - 3.5 / 365) / 0.01) ** 2) / 2) / (0.01 * math.sqrt(2 * math.pi))
        ),
    ],
    ids=["step", "smooth"],
)
def test_a_hike_within_a_week_is_not_missed(pulse):
    rate = cv.Diffusion(
        start=0.04, drift=lambda t, r: 0.0025 * pulse(t), volatility=lambda t, r: 0.005
    )
    exact = 100 * math.exp(-1.2 - 0.0025 * (29 - 3.5 / 365) + 0.005**2 * 30**3 / 6)
    assert_covers(cv.price(cv.ZeroCouponBond(maturity=30), cv.ShortRate(factor=rate)), exact)


@pytest.mark.parametrize("engine", [cv.CTMC(), cv.PDE()], ids=name_of)
@pytest.mark.parametrize(("maturity", "strike"), [(30, 29.718), (10, 79.71)])
def test_an_option_whose_kink_drifts_further_than_it_spreads(engine, maturity, strike):
    option = cv.BondOption(
        bond=cv.ZeroCouponBond(maturity=maturity), kind="call", strike=strike, expiry=5
    )
    model = cv.CIR(r0=0.03, kappa=0.2, theta=0.05, sigma=0.002)
    assert_covers(
        cv.price(option, model, engine=engine), cv.price(option, model, engine=cv.Analytic()).value
    )


@SHORT_OF_TOL
def test_simulation_on_a_gaussian_tree():
    engine = cv.MonteCarlo(paths=8192, scheme="hybrid")
    result = cv.price(CALLABLE_BOND, HULL_WHITE, engine=engine)
    assert_within_error(result, 97.3630)
    assert result.error < 0.2
    assert (
        result.value
        != cv.price(CALLABLE_BOND, HULL_WHITE, engine=engine.replace(scheme=None)).value
    )
    with pytest.raises(cv.UnsupportedError, match="constant parameters"):
        cv.price(CALLABLE_BOND, FITTED[4], engine=engine)
