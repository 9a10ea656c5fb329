"""A callable bond on the Treasury curve of 29 September 2023: its value, spread and risk."""

from datetime import date
from pathlib import Path

import ctmc_va as cv

curve = cv.read_curve(Path(__file__).parent / "treasury_2023-09-29.csv")
model = cv.HullWhite(curve=curve, kappa=0.05, sigma=0.012)

# An invented ten-year bond, callable on 30 days' notice at prices that step down.
steps = [(102, 2026, 2027), (101, 2027, 2028), (100, 2028, 2033)]
bond = cv.Bond.from_dates(
    settlement=date(2023, 9, 29),
    maturity=date(2033, 6, 15),
    coupon=0.0625,
    calls=[
        cv.Call(
            price=price, at=cv.Every(0.5, date(first, 6, 15), date(last, 6, 15)), notice=30 / 365
        )
        for price, first, last in steps
    ],
)
quoted = 98.50

result = cv.price(bond, model)
straight = cv.price(bond.replace(calls=[]), model)
risk = cv.effective_duration(bond, model, price=quoted)
print(f"dirty value   {result}")
print(f"clean value   {result.clean:.4f}")
print(f"call option   {straight.value - result.value:.4f}")
print(f"spread        {1e4 * cv.oas(bond, model, price=quoted):.2f} bp at a price of {quoted:.2f}")
print(f"duration      {risk.duration:.3f}")
print(f"convexity     {risk.convexity:.1f}")
cv.policy(bond, model).plot().figure.savefig("call_boundary.png", dpi=110)
print("Wrote call_boundary.png")
