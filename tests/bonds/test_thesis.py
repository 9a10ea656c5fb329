"""The bond tables of Vachon (2025), chapter 4."""

import pytest

import ctmc_va as cv
from tests.cases import DAILY_CALLABLE, DEBT, DEBT_CURVE, assert_covers

ROWS = {
    f"{table['where']} row {number}": (table, table["inputs"] | row)
    for table in DEBT["table"]
    for number, row in enumerate(table["rows"], start=1)
}


def case(table, row):
    if table["model"] == "hull-white":
        model = cv.HullWhite(curve=DEBT_CURVE, kappa=row["kappa"], sigma=row["sigma"])
    else:
        kind = cv.Vasicek if table["model"] == "vasicek" else cv.CIR
        model = kind(**{name: row[name] for name in ("r0", "kappa", "theta", "sigma")})
        model = cv.Shifted(base=model, curve=DEBT_CURVE) if table["model"] == "cir++" else model
    zero = cv.ZeroCouponBond(maturity=4, face=1)
    if table["contract"] == "zero":
        return zero, model
    if table["contract"] == "option":
        return cv.BondOption(bond=zero, kind="call", strike=row["strike"], expiry=2), model
    bond = DAILY_CALLABLE.replace(coupon=row["coupon"])
    return bond.replace(calls=()) if table["contract"] == "straight" else bond, model


@pytest.mark.parametrize("name", ROWS)
def test_the_chain_is_within_its_error_and_at_least_as_accurate_as_the_thesis(name):
    table, row = ROWS[name]
    contract, model = case(table, row)
    assert_covers(cv.price(contract, model), row["exact"], slack=table["doubt"])
    bar, notional = max(row["thesis_error"], table["doubt"]), contract._timeline().notional
    result = cv.price(contract, model, tol=min(bar / notional, 1e-5))
    assert abs(result.value - row["exact"]) <= bar


@pytest.mark.parametrize("name", [name for name in ROWS if ROWS[name][0]["contract"] != "callable"])
def test_the_closed_forms(name):
    table, row = ROWS[name]
    assert_covers(
        cv.price(*case(table, row), engine=cv.Analytic()), row["exact"], slack=table["doubt"]
    )


@pytest.mark.parametrize("engine", [cv.PDE(), cv.Tree()], ids=str)
@pytest.mark.parametrize("name", list(ROWS)[::13])
def test_a_sample_on_other_engines(name, engine):
    table, row = ROWS[name]
    assert_covers(
        cv.price(*case(table, row), engine=engine, tol=1e-4), row["exact"], slack=table["doubt"]
    )
