"""Hypothesis strategies for models and contracts."""

import math

from hypothesis import strategies as st

import ctmc_va as cv


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


MARKET = {
    "rate": st.floats(-0.02, 0.08),
    "dividend": st.floats(0, 0.05),
    "spot": st.floats(70, 140),
}

black_scholes = st.builds(cv.BlackScholes, volatility=st.floats(0, 0.6), **MARKET)
heston = st.builds(
    cv.Heston,
    v0=st.floats(0.005, 0.2),
    kappa=st.floats(0, 4),
    theta=st.floats(0.01, 0.12),
    sigma=st.floats(0, 1),
    rho=st.floats(-0.95, 0.5),
    **MARKET,
)
models = black_scholes | heston

europeans = st.builds(
    cv.Option,
    kind=st.sampled_from(["call", "put"]),
    strike=st.floats(70, 140),
    maturity=log_uniform(1 / 365, 15),
)

lives = st.builds(
    cv.Life,
    age=st.floats(40, 85),
    mortality=st.builds(cv.ConstantForce, force=st.floats(0, 0.1))
    | st.builds(cv.Gompertz, modal_age=st.floats(80, 95), dispersion=st.floats(8, 12)),
)
held_annuities = st.builds(
    cv.VariableAnnuity,
    premium=st.just(100),
    maturity=st.floats(1, 15),
    fee=st.floats(0, 0.04),
    riders=st.tuples(st.builds(cv.GMMB, base=st.floats(70, 120), rollup=st.floats(0, 0.02))),
    life=st.none() | lives,
    initial_charge=st.floats(0, 0.05),
    management_fee=st.floats(0, 0.02),
)
surrenders = st.builds(
    cv.OptimalSurrender,
    charge=st.floats(0, 0.1)
    | st.lists(st.floats(0, 0.08), max_size=6)
    | st.builds(cv.ExponentialCharge, rate=st.floats(0, 0.01)),
    at=st.sampled_from([cv.Anytime(), cv.Anytime(start=0.5), cv.Every(0.5)]),
)
annuities = st.builds(
    lambda annuity, surrender: annuity.replace(surrender=surrender), held_annuities, surrenders
)
