"""A ten-year maturity guarantee for a man of 65, who surrenders whenever that pays best."""

from pathlib import Path

import ctmc_va as cv

HERE = Path(__file__).parent

model = cv.Heston(
    v0=0.03,
    kappa=2,
    theta=0.04,
    sigma=0.2,
    rho=-0.75,
    rate=cv.read_curve(HERE / "treasury_2023-09-29.csv"),
)
annuity = cv.VariableAnnuity(
    premium=100,
    maturity=10,
    fee=0.01,
    riders=[cv.GMMB()],
    surrender=cv.OptimalSurrender(charge=[0.07, 0.06, 0.05, 0.04, 0.03, 0.02, 0.01]),
    life=cv.Life(age=65, mortality=cv.read_life_table(HERE / "dav2004r_male.csv")),
)

print("Valuing a GMMB with optimal surrender (the first run also compiles, for some seconds)")
parts = cv.breakdown(annuity, model)
print(f"value             {cv.price(annuity, model)}")
print(f"guarantee cost    {parts.guarantee_cost:.3f}")
print(f"fee income        {parts.fee_income:.3f}")
print(f"surrender option  {parts.surrender_option:.3f}")
print(f"fair fee          {cv.fair_fee(annuity, model)}")
