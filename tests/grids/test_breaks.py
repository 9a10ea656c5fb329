import numpy as np
import pytest

from grids import find_breaks


def breaks(function):
    return find_breaks(lambda x: np.array(function(x)), 0, 10, 500, 1e-10)


@pytest.mark.parametrize("at", [0.021, 3.0, 3.37, np.pi, 9.97])
def test_a_jump_is_found_from_before(at):
    for function in (lambda x: np.sin(x) + 0.01 * (x >= at), lambda x: [0, x > at]):
        (found,) = breaks(function)
        assert at - 1e-10 <= found <= at


@pytest.mark.parametrize("at", [3.0, 3.37, np.pi])
def test_a_kink_is_found(at):
    assert breaks(lambda x: np.exp(-x / 9) + 0.01 * abs(x - at)) == pytest.approx([at], abs=1e-8)


def test_monthly_steps_are_all_found():
    assert breaks(lambda x: min(x * 12 // 1, 119) / 120) == pytest.approx(np.arange(1, 120) / 12)


@pytest.mark.parametrize("function", [np.sin, np.exp2, lambda x: 1.0, lambda x: 0.1 * x])
def test_smooth_functions_have_none(function):
    assert len(breaks(function)) == 0
