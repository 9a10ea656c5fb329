import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import expm

import ctmc_va as cv
from ctmc_va.chain.exponential import Exponential
from tests import oracles, strategies
from tests.cases import BLACK_SCHOLES, EUROPEAN_PUT, SLOPED_CURVE, YARDSTICK_MODEL

pytestmark = pytest.mark.filterwarnings("ignore:the factor moves too far")


@given(strategies.models, st.floats(0.01, 30), st.integers(10, 60), st.floats(0, 1))
def test_generators_are_valid(model, horizon, size, when):
    chain = cv.build_chain(model, horizon=horizon, size=size)
    generator = chain.generator(when * horizon)
    assert sparse.issparse(generator)
    assert generator.nnz <= 5 * len(chain.states)
    assert (generator - sparse.diags_array(generator.diagonal())).min() >= 0
    assert np.all(np.abs(generator.sum(axis=1)) <= 1e-12 * np.abs(generator.diagonal()))
    assert chain.states[chain.start, 0] == pytest.approx(model.spot, rel=1e-14)
    if isinstance(model, cv.Heston):
        assert chain.states[chain.start, 1] == pytest.approx(model.v0, rel=1e-12)


@given(strategies.models, st.floats(0.1, 3))
def test_the_discounted_fund_is_a_martingale(model, horizon):
    chain = cv.build_chain(model, horizon=horizon, size=(200, 30))
    forward = model.spot * np.exp((model.rate - model.dividend) * horizon)
    mean = chain.expectation(chain.states[:, 0], horizon)[chain.start]
    assert mean == pytest.approx(forward, rel=1e-5)


@pytest.mark.parametrize("model", [BLACK_SCHOLES, YARDSTICK_MODEL])
def test_the_generator_follows_a_curve(model):
    model = model.replace(rate=SLOPED_CURVE)
    chain = cv.build_chain(model, horizon=3, size=(80, 20))
    fund = chain.states[:, 0]
    for t in (0.2, 2.5):
        drift = (chain.generator(t) @ fund)[chain.start]
        assert drift == pytest.approx(100 * SLOPED_CURVE.forward(t), rel=1e-9)
    mean = chain.expectation(fund, 3)[chain.start]
    assert mean == pytest.approx(100 / SLOPED_CURVE.discount(3), rel=1e-7)


@pytest.mark.parametrize(
    ("model", "size", "bar"), [(BLACK_SCHOLES, 800, 1e-3), (YARDSTICK_MODEL, (400, 60), 2e-2)]
)
def test_expectations_approach_the_model(model, size, bar):
    chain = cv.build_chain(model, horizon=1, size=size)
    payoff = np.maximum(100 - chain.states[:, 0], 0)
    value = np.exp(-model.rate) * chain.expectation(payoff, 1)[chain.start]
    assert value == pytest.approx(oracles.european(EUROPEAN_PUT, model), abs=bar)


@pytest.mark.parametrize("v0", [0.0, 1e-8, 0.09])
def test_the_mean_of_the_variance_is_exact(v0):
    chain = cv.build_chain(YARDSTICK_MODEL.replace(v0=v0), horizon=2, size=(20, 60))
    assert chain.states[chain.start, 1] == v0
    mean = chain.expectation(chain.states[:, 1], 1)[chain.start]
    assert mean == pytest.approx(0.04 + (v0 - 0.04) * np.exp(-1.5), rel=1e-6)


def test_expectation_is_the_dense_exponential():
    chain = cv.build_chain(YARDSTICK_MODEL, horizon=1, size=(25, 8))
    values = np.random.default_rng(1).random((len(chain.states), 2))
    dense = expm(0.7 * chain.generator(0).toarray())
    assert chain.expectation(values, 0.7) == pytest.approx(dense @ values, abs=1e-8)
    assert chain.expectation(values, 0) == pytest.approx(values)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_stiff_integer_generators_give_transition_matrices(seed):
    rates = np.random.default_rng(seed).integers(0, 1000, (2, 29))
    generator = np.diag(rates[0], 1) + np.diag(rates[1], -1)
    generator -= np.diag(generator.sum(axis=1))
    step = Exponential(sparse.csr_array(10 * generator), np.ones(30))
    transition = np.column_stack([step.apply(unit, np.zeros(30)) for unit in np.eye(30)])
    assert transition.sum(axis=1) == pytest.approx(1, abs=1e-8)
    assert transition == pytest.approx(expm(10.0 * generator), abs=1e-8)


def test_a_correlation_that_fixed_states_cannot_carry_is_reported():
    with pytest.warns(cv.AccuracyWarning, match="this chain has rho="):
        cv.build_chain(YARDSTICK_MODEL.replace(v0=0.2, sigma=1e-4), horizon=1, size=30)


def test_bad_questions_are_refused():
    chain = cv.build_chain(BLACK_SCHOLES, horizon=1, size=20)
    with pytest.raises(cv.InputError, match="beyond the chain's horizon"):
        chain.generator(2)
    with pytest.raises(cv.InputError, match="each of the 20 states"):
        chain.expectation(np.ones(19), 1)
    with pytest.raises(cv.InputError, match="finite"):
        chain.expectation(np.full(20, np.nan), 1)
    with pytest.raises(cv.InputError, match="limits are"):
        cv.build_chain(YARDSTICK_MODEL, horizon=1, size=100_000)
