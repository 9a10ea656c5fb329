import numpy as np
import pytest
from scipy.special import ndtr

from ctmc_va.engines.choice import choose


@pytest.mark.parametrize("side", [1, -1])
def test_sums_over_a_kink_and_a_jump_do_not_depend_on_where_they_fall(side):
    x = np.arange(-80, 81) / 10
    weights = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) / 10
    for edge in np.linspace(0.5, 0.6, 11):
        values = np.zeros((len(x), 2, 1))
        offer = np.stack([side * (np.exp(x) - np.exp(edge)), np.ones_like(x)], axis=1)[..., None]
        choose(values, offer, True)
        chance = ndtr(-side * edge)
        option = side * (np.exp(0.5) * ndtr(side * (1 - edge)) - np.exp(edge) * chance)
        # Without the corrections these are off by up to 5e-4 and 2e-2.
        assert weights @ values[..., 0] == pytest.approx([option, chance], abs=2e-5)
