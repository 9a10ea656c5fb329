"""The arguments that every question shares, checked once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from ctmc_va.contracts.annuities import VariableAnnuity
from ctmc_va.contracts.timeline import Contract, Leg, Timeline
from ctmc_va.engines.ctmc import CTMC
from ctmc_va.engines.ledger import Ledger
from ctmc_va.engines.reading import Reading
from ctmc_va.engines.refinement import Aim, Engine, Estimate, Rung, Sample, refine, solve_once
from ctmc_va.errors import AccuracyWarning, warn
from ctmc_va.models.funds import FundModel, check_model
from ctmc_va.spec import Positive, checker, instance_of

DEFAULT_TOL = 1e-5

check_tol = checker(Annotated[Positive, Field(lt=1)])
check_annuity = instance_of(VariableAnnuity, "a VariableAnnuity")
_check_contract = instance_of(Contract, "a contract such as Option or VariableAnnuity")
_check_engine = instance_of(Engine, "an engine such as CTMC(), or None")


@dataclass(frozen=True)
class Request:
    timeline: Timeline
    model: FundModel
    engine: Engine
    tol: float

    @classmethod
    def checked(cls, contract: object, model: object, engine: object, tol: object) -> "Request":
        return cls(
            _check_contract("contract", contract)._timeline(),
            check_model("model", model),
            CTMC() if engine is None else _check_engine("engine", engine),
            check_tol("tol", tol),
        )

    @property
    def tolerance(self) -> float:
        """The tolerance in money."""
        return self.tol * self.timeline.notional

    def estimate(self, legs: Sequence[Leg], aim: Aim = Aim.VALUE) -> Estimate:
        """The value of each leg, with the delta, gamma and side of a `Reading` as extras."""
        ledger = Ledger(self.timeline, self.model, legs)
        ladder = self.engine._ladder(ledger, self.model, self.tol, aim)

        def measure(rung: Rung) -> Sample:
            reading = rung.solve(ledger)
            extras = reading.delta, reading.gamma, reading.side
            return Sample(reading.legs, extras, ladder.cutoff + reading.blur)

        return refine(ladder, measure, lambda rung: rung.cost(ledger), self.tolerance)

    def coarse_reading(self, ledger: Ledger) -> Reading:
        """The result on the coarsest grid, to choose an approach by."""
        rung = next(iter(self.engine._ladder(ledger, self.model, self.tol, Aim.VALUE).rungs))
        return solve_once(rung, ledger)

    def starts_beside_boundary(self) -> bool:
        """Whether today's exercise boundary is close to the start."""
        if not self.timeline.rights:
            return False
        opening = self.coarse_reading(Ledger(self.timeline, self.model, [Leg.VALUE])).opening
        return opening is not None and opening.closeness() > 0


def warn_if_short(what: str, error: float, tolerance: float) -> None:
    if error > tolerance:
        warn(
            f"the error of {what} is {error:.2g}, above the {tolerance:.2g} asked for. This is the "
            "best result within the engine's budget or on its fixed grid; a larger tol accepts it.",
            AccuracyWarning,
        )


def with_error(value: float, error: float) -> str:
    """A figure to as many decimals as its error deserves, with that error rounded up."""
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 12) if error > 0 else 6
    return f"{value:.{decimals}f} +/- {math.ceil(error * 10**decimals) / 10**decimals:.{decimals}f}"
