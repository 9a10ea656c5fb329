"""The fee at which an annuity is worth its account."""

from dataclasses import dataclass, field
from typing import Literal

from ctmc_va.contracts.annuities import VariableAnnuity
from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.engines.engine import Engine
from ctmc_va.errors import InputError
from ctmc_va.models.credit import Model
from ctmc_va.spec import brief
from ctmc_va.valuation.fee_search import FeeSearch
from ctmc_va.valuation.request import (
    DEFAULT_TOL,
    Request,
    check_annuity,
    warn_if_short,
    with_error,
)


@dataclass(frozen=True, kw_only=True)
class FairFee:
    """`fee` and its `error` are decimals a year. `contract` is the annuity at that fee."""

    fee: float
    error: float
    converged: bool
    contract: VariableAnnuity = field(repr=False)
    diagnostics: Diagnostics = field(repr=False)

    def __float__(self) -> float:
        return self.fee

    def __str__(self) -> str:
        note = "" if self.converged else " (not converged)"
        return f"{with_error(100 * self.fee, 100 * self.error)} % a year{note}"


def fair_fee(
    annuity: VariableAnnuity,
    model: Model,
    *,
    solve_for: Literal["rate"] = "rate",
    engine: Engine | None = None,
    tol: float = DEFAULT_TOL,
) -> FairFee:
    """The smallest fee at which the value equals the account, to within `tol`.

    The annuity's own fee is ignored, and its surrender right counts. Raises `NoFairFeeError` if the
    contract is worth less than the account with no fee, or more at every fee.
    """
    if solve_for != "rate":
        raise InputError(f"solve_for must be 'rate' for a constant fee, got {brief(solve_for)}")
    request = Request.checked(check_annuity("annuity", annuity), model, engine, tol)
    estimate = FeeSearch(annuity, request).run()
    fee, error = float(estimate.figures[0]), float(estimate.errors[0])
    warn_if_short("the fair fee", error, request.tol)
    fee = max(fee, 0.0)
    return FairFee(
        fee=fee,
        error=error,
        converged=estimate.converged,
        contract=annuity.model_copy(update={"fee": fee}),
        diagnostics=estimate.diagnostics,
    )
