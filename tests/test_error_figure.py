"""A quick sample of the study in `error_study.py`, on other seeds."""

import pytest

from tests.error_study import QUICK, study


@pytest.mark.parametrize("family", QUICK)
def test_the_error_is_honest_and_not_padded(family):
    outcome = study(QUICK[family], cases=60, seed=1)
    assert len(outcome.ratios) >= 40
    assert outcome.covered >= 0.95
    assert outcome.ratios.max() <= 3
    assert outcome.padding < 30
