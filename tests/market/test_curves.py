import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import ctmc_va as cv

RULES = ["log_linear", "linear_discount", "monotone_cubic"]
TIMES, RATES = [0.5, 1, 3, 10], [0.03, -0.005, 0.02, 0.04]
CURVES = [
    cv.Curve.flat(-0.01),
    cv.Curve.nelson_siegel(0.04, -0.02, 0.03, 2.0),
    *(cv.Curve.from_zero_rates(TIMES, RATES, interpolation=rule) for rule in RULES),
]


def par_bond(curve, maturity, coupon, frequency):
    dates = [t for t in maturity - np.arange(400)[::-1] / frequency if t > 1e-9]
    accruals = np.diff([0, *dates])
    return coupon * accruals @ curve.discount(dates) + curve.discount(maturity)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("t", [0.2, 2.0, 10.0, 35.0])
def test_discount_zero_rate_and_forward_agree(curve, t):
    integral = quad(curve.forward, 0, t, points=[p for p in TIMES if p < t] or None)[0]
    assert curve.discount(t) == pytest.approx(np.exp(-integral), rel=1e-9)
    assert curve.zero_rate(t) == pytest.approx(integral / t, abs=1e-9)
    assert curve.zero_rate(0) == pytest.approx(curve.zero_rate(1e-7), abs=1e-7)


def test_the_nelson_siegel_forward():
    expected = 0.04 + (-0.02 + 0.03 * 1.5) * np.exp(-1.5)
    assert cv.Curve.nelson_siegel(0.04, -0.02, 0.03, 2.0).forward(3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("compounding", "factor"),
    [
        ("continuous", np.exp(-0.15)),
        ("annual", 1.05**-3),
        ("semiannual", 1.025**-6),
        ("quarterly", 1.0125**-12),
        ("monthly", (1 + 0.05 / 12) ** -36),
        ("simple", 1 / 1.15),
    ],
)
def test_compounding(compounding, factor):
    assert cv.Curve.from_zero_rates([3], [0.05], compounding).discount(3) == pytest.approx(factor)


def test_each_rule_between_two_points():
    def midway(rule):
        return cv.Curve.from_discount_factors([0, 1, 3], [1, 0.9, 0.7], rule).discount(2)

    assert midway("log_linear") == pytest.approx(np.sqrt(0.9 * 0.7))
    assert midway("linear_discount") == pytest.approx(0.8)


def test_cubic_forwards_are_continuous_and_stay_positive():
    curve = cv.Curve.from_zero_rates(
        [1, 2, 3, 9], [0.08, 0.0401, 0.06, 0.03], "continuous", RULES[2]
    )
    points = np.array([1, 2, 3, 9])
    assert curve.forward(points - 1e-9) == pytest.approx(curve.forward(points + 1e-9), abs=1e-7)
    assert curve.forward(np.linspace(0, 12, 1000)).min() >= 0


@given(
    st.lists(st.floats(0.01, 0.04), min_size=7, max_size=7),
    st.floats(-0.02, 0.02),
    st.sampled_from([1, 2, 4]),
    st.sampled_from(RULES),
)
def test_par_bonds_reprice(yields, shift, frequency, rule):
    times, yields = [1 / 12, 0.5, 1, 1.7, 5, 10, 20], np.array(yields) + shift
    curve = cv.Curve.from_par_yields(times, yields, frequency, rule)
    for maturity, coupon in zip(times, yields, strict=True):
        assert par_bond(curve, maturity, coupon, frequency) == pytest.approx(1, abs=1e-12)


def test_flat_par_yields_are_flat_zero_rates():
    curve = cv.Curve.from_par_yields([0.5, 2, 30], [0.05] * 3)
    assert curve.discount(17.5) == pytest.approx(1.025**-35, rel=1e-12)


def test_numbers_give_floats_and_arrays_give_arrays():
    assert type(CURVES[2].discount(1)) is float
    assert CURVES[2].forward([[1, 2, 3]]).shape == (1, 3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: cv.Curve.from_zero_rates([2, 1], [0.1, 0.1]), "times is out of order"),
        (lambda: cv.Curve.from_zero_rates([1, 2], [0.1]), "rates has 1 entries"),
        (lambda: cv.Curve.from_zero_rates([1], [np.nan]), r"rates\[0\] must be a finite"),
        (lambda: cv.Curve.from_zero_rates([], []), "at least one"),
        (lambda: cv.Curve.from_zero_rates([1], [0.1], "daily"), "compounding must be"),
        (lambda: cv.Curve.from_zero_rates([9], [-0.2], "simple"), "loses all"),
        (lambda: cv.Curve.from_discount_factors([0, 1], [0.9, 0.8]), "1 at time 0"),
        (lambda: cv.Curve.from_discount_factors([1], [0]), "greater than 0"),
        (lambda: cv.Curve.from_par_yields([29, 30], [0.0, 0.2]), "no positive discount"),
        (lambda: cv.Curve.flat(0.02).discount(-1), "not negative"),
        (lambda: cv.Curve.flat(0.02).discount("1"), "number of years"),
        (lambda: cv.Curve(rate=0.02), "Curve.flat"),
    ],
)
def test_bad_curves_are_refused(build, cause):
    with pytest.raises(cv.InputError, match=cause):
        build()
