"""Credit risk, as a wrapper around a model; and the short rate of any model."""

from collections.abc import Callable
from numbers import Real
from typing import Annotated, Any

from ctmc_va.arrays import Array
from ctmc_va.errors import InputError
from ctmc_va.market.curves import Curve, as_curve
from ctmc_va.market.derived_curves import MovedCurve, SpreadCurve
from ctmc_va.models.fitted_rates import FittedModel
from ctmc_va.models.funds import FundModel
from ctmc_va.models.rate_dynamics import RateDynamics
from ctmc_va.models.short_rates import RateModel, gaussian
from ctmc_va.spec import Rate, Spec, brief, checker, validator

_check_rate = checker(Rate)


def check_any_model(name: str, model: object) -> "Model":
    if not isinstance(model, FundModel | RateModel | Curve | CreditSpread):
        hint = f"; for a flat rate, write Curve.flat({model})" if isinstance(model, Real) else ""
        raise InputError(
            f"{name} must be a model such as BlackScholes, Heston or HullWhite, or a Curve, "
            f"got {brief(model)}{hint}"
        )
    return model


def _check_spread(name: str, spread: object) -> object:
    if isinstance(spread, Real):
        return _check_rate(name, spread)
    if isinstance(spread, Curve) or (callable(spread) and not isinstance(spread, type)):
        return spread
    raise InputError(f"{name} must be a number, a Curve or a function of time, got {brief(spread)}")


class CreditSpread(Spec):
    """A bond's payments are discounted at the short rate of `model` plus `spread`.

    `spread` is a number, a function of time, or a curve whose forward rate it is.
    """

    model: Annotated[Any, validator(check_any_model)]
    spread: Annotated[float | Curve | Callable[[Array], Any], validator(_check_spread)]

    def _check(self) -> None:
        if callable(self.spread):  # which warns of a percentage
            _check_rate("spread", self._curve(1.0).forward(0.0))

    def _curve(self, horizon: float) -> Curve:
        if callable(self.spread):
            return SpreadCurve(function=self.spread, horizon=horizon)
        return as_curve(self.spread)


Model = FundModel | RateModel | Curve | CreditSpread


def rate_dynamics(model: Model, horizon: float) -> RateDynamics:
    """The rate at which a model discounts, up to `horizon`."""
    if isinstance(model, CreditSpread):
        return rate_dynamics(model.model, horizon).with_spread(model._curve(horizon))
    if isinstance(model, RateModel):
        return model._dynamics(horizon)
    return gaussian(
        0.0, 0.0, target=as_curve(model.rate) if isinstance(model, FundModel) else model
    )


def moved(model: Model, move: float) -> Model:
    """The model with every zero rate raised by `move`: refitted, or else with that added on."""
    if isinstance(model, CreditSpread):
        return model.model_copy(update={"model": moved(model.model, move)})
    if isinstance(model, FittedModel):
        return model.model_copy(
            update={"curve": MovedCurve(curve=as_curve(model.curve), move=move)}
        )
    return CreditSpread(model=model, spread=move)
