"""When to surrender: the higher the variance, the more the guarantee is worth keeping."""

import ctmc_va as cv

model = cv.Heston(v0=0.03, kappa=2, theta=0.04, sigma=0.2, rho=-0.75, rate=0.03)
annuity = cv.VariableAnnuity(
    premium=100,
    maturity=10,
    fee=0.015338,
    riders=[cv.GMMB()],
    surrender=cv.OptimalSurrender(charge=cv.ExponentialCharge(rate=0.002)),
)

best = cv.policy(annuity, model)
for variance in (0.01, 0.03, 0.09):
    print(f"variance {variance}: in year 5, surrender above {best.boundary(5, variance).low:.0f}")
best.plot().figure.savefig("surrender_boundary.png", dpi=110)
print("wrote surrender_boundary.png")
