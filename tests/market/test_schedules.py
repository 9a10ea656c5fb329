import numpy as np
import pytest

import ctmc_va as cv
from ctmc_va.market.schedules import dates, next_time


@pytest.mark.parametrize(
    ("every", "expected"),
    [
        (cv.Every(1), [1, 2, 3]),
        (cv.Every(1, 0), [0, 1, 2, 3]),
        (cv.Every(0.1, 2.7), [2.7, 2.8, 2.9, 3]),
        (cv.Every(0.8), [0.8, 1.6, 2.4]),
        (cv.Every(period=0.5, start=1, end=2), [1, 1.5, 2]),
        (cv.Every(5), []),
    ],
)
def test_every_starts_after_one_period_and_includes_both_ends(every, expected):
    assert list(dates(every, 3)) == pytest.approx(expected)


def test_the_next_time_falls_back_on_maturity():
    t = np.array([0.5, 1.0, 1.5, 2.5])
    assert list(next_time((1, 2), 3, t)) == [1, 1, 2, 3]
    assert list(next_time(cv.Anytime(start=1, end=2), 3, t)) == [1, 1, 1.5, 3]
