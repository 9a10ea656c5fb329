"""The error figure on made-up sequences whose limit is known."""

import numpy as np
import pytest

from ctmc_va.engines.extrapolation import SCALES, Convergence, extrapolate

H = 1 / np.array(SCALES[:7])


@pytest.mark.parametrize(
    ("convergence", "terms"),
    [(Convergence.SMOOTH, 3 * H**2), (Convergence.FIRST_ORDER, H - 3 * H**2)],
)
def test_the_expected_terms_are_removed(convergence, terms):
    assert extrapolate(1 + terms, convergence).value == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("convergence", [Convergence.SMOOTH, Convergence.FREE_BOUNDARY])
@pytest.mark.parametrize("order", [0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4])
@pytest.mark.parametrize("grids", [5, 6, 7])
def test_any_single_order_is_covered(convergence, order, grids):
    limit = extrapolate(1 + H[:grids] ** order, convergence)
    assert abs(limit.value - 1) <= limit.error
    assert limit.order == pytest.approx(order)


def test_two_grids_that_agree_by_chance_prove_nothing():
    assert extrapolate(np.array([1.4, 1.3, 1.1, 1.1, 1.1]), Convergence.SMOOTH).error > 0.05
