import numpy as np
import pytest
from scipy.integrate import quad

import ctmc_va as cv

TABLE = cv.LifeTable(q=[0.1, 0.2, 0.5, 1.0], first_age=60)
GOMPERTZ = cv.Gompertz(modal_age=85, dispersion=9, makeham=0.002)


def test_deaths_are_spread_evenly_over_each_year():
    life = cv.Life(age=60, mortality=TABLE)
    assert life.survival([0, 0.5, 1, 1.5, 3, 4, 50]) == pytest.approx(
        [1, 0.95, 0.9, 0.81, 0.36, 0, 0]
    )
    assert cv.Life(age=60.5, mortality=TABLE).survival(1) == pytest.approx(0.81 / 0.95)


def test_gompertz_survival_is_that_of_its_force():
    total = quad(lambda x: 0.002 + np.exp((x - 85) / 9) / 9, 60, 92)[0]
    assert cv.Life(age=60, mortality=GOMPERTZ).survival(32) == pytest.approx(np.exp(-total))


@pytest.mark.parametrize("law", [GOMPERTZ, cv.ConstantForce(force=0.03)])
def test_scaling_a_force_takes_a_power_of_survival(law):
    life = cv.Life(age=70, mortality=law)
    scaled = life.replace(mortality=law.scaled(1.15))
    assert scaled.survival(12) == pytest.approx(life.survival(12) ** 1.15)


def test_a_scaled_table_stays_closed_and_within_one():
    assert TABLE.scaled(0.8).q == pytest.approx((0.08, 0.16, 0.4, 1))
    assert TABLE.scaled(3).q == pytest.approx((0.3, 0.6, 1, 1))


@pytest.mark.parametrize("age", [59.9, 64, 100])
def test_an_age_outside_the_table_is_refused(age):
    with pytest.raises(cv.InputError, match=f"age={age} is outside .* 60 to 63"):
        cv.Life(age=age, mortality=TABLE)


def test_an_open_table_serves_only_as_far_as_it_goes():
    life = cv.Life(age=0, mortality=cv.LifeTable(q=[0.1, 0.2]))
    assert life.survival(2) == pytest.approx(0.72)
    with pytest.raises(cv.InputError, match="stops at age 1"):
        life.survival(2.5)
    for maturity in (3, None):
        with pytest.raises(cv.InputError, match="last q of 1"):
            cv.VariableAnnuity(premium=1, maturity=maturity, life=life)
