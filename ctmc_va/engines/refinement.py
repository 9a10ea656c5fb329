"""The loop that refines an engine's grid until the error is small enough."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from itertools import islice
from typing import Protocol

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.engines.diagnostics import Diagnostics
from ctmc_va.engines.extrapolation import FEWEST_GRIDS, Convergence, extrapolate
from ctmc_va.engines.ledger import Ledger, check_finite
from ctmc_va.engines.reading import Reading
from ctmc_va.engines.recursion import Observer
from ctmc_va.errors import UnsupportedError
from ctmc_va.models.funds import FundModel
from ctmc_va.spec import Spec

BUDGET = 10.0  # of `Rung.cost`. It counts work, not time, so results do not depend on the machine
_HOPELESS = 40 * BUDGET
_ROUNDING = 1e-12


class Rung(Protocol):
    """One grid. A rung of twice the `scale` halves every cell and step."""

    @property
    def scale(self) -> int: ...

    @property
    def steps(self) -> int: ...

    def solve(self, ledger: Ledger, observer: Observer | None = None) -> Reading:
        """Value a contract with the dates of the one that the ladder was made for."""

    def cost(self, ledger: Ledger) -> float:
        """The work of `solve`, roughly in seconds on one core."""

    def diagnostics(self, values: tuple[float, ...], order: float | None) -> Diagnostics: ...


@dataclass(frozen=True)
class Ladder:
    """Ever finer grids, at each of `SCALES`.

    `cutoff` bounds the error, in money, that they all share. `fixed` is a grid that the user
    insists on.
    """

    rungs: Iterable[Rung]
    cutoff: float
    convergence: Convergence
    fixed: Rung | None = None


class Aim(Enum):
    """What the grids must resolve."""

    VALUE = auto()
    TODAYS_BOUNDARY = auto()  # an exercise boundary next to the start
    ALL_BOUNDARIES = auto()  # in unlikely states too


class Engine(Spec):
    """A numerical method."""

    @abstractmethod
    def _ladder(self, ledger: Ledger, model: FundModel, tol: float, aim: Aim) -> Ladder:
        """The grids for this contract."""


@dataclass(frozen=True)
class Sample:
    """What one grid gives: `figures` held to the tolerance, and `extras` that only come along.

    `blur` is an error of the figures that comparing grids would not reveal.
    """

    figures: Array
    extras: tuple[float, ...] = ()
    blur: float = 0.0


@dataclass(frozen=True)
class Estimate:
    figures: Array
    errors: Array
    extras: tuple[float, ...]
    converged: bool
    diagnostics: Diagnostics


def refine(
    ladder: Ladder,
    measure: Callable[[Rung], Sample],
    cost: Callable[[Rung], float],
    tolerance: float,
) -> Estimate:
    """Climb the ladder until every figure is within `tolerance`, or the budget is spent.

    On a fixed grid the figures are that grid's own, and the ladder only measures their error.
    """
    rungs = _affordable(ladder.rungs, cost)
    _check_affordable(cost(ladder.fixed) if ladder.fixed else 0.0)
    fixed = _finite(measure, ladder.fixed) if ladder.fixed else None
    samples: list[Sample] = []
    for rung in rungs:
        samples.append(_finite(measure, rung))
        if len(samples) < FEWEST_GRIDS:
            continue
        history = np.array([sample.figures for sample in samples])
        limits = [extrapolate(column, ladder.convergence) for column in history.T]
        figures = np.array([limit.value for limit in limits])
        errors = np.array([limit.error for limit in limits]) + samples[-1].blur
        errors += _ROUNDING * np.abs(figures).max()
        distance = np.abs(fixed.figures - figures) if fixed else 0.0
        if np.all(errors <= np.maximum(tolerance - distance, distance / 2)):
            break

    errors += distance
    converged = bool(errors.max() <= tolerance)
    if fixed and ladder.fixed:
        diagnostics = ladder.fixed.diagnostics((float(fixed.figures[0]),), None)
        return Estimate(fixed.figures, errors, fixed.extras, converged, diagnostics)
    extras = tuple(map(_extra, samples[-3].extras, samples[-1].extras))
    diagnostics = rung.diagnostics(tuple(history[:, 0].tolist()), limits[0].order)
    return Estimate(figures, errors, extras, converged, diagnostics)


def _affordable(rungs: Iterable[Rung], cost: Callable[[Rung], float]) -> Iterable[Rung]:
    """The rungs within the budget, and in any case enough of them for an error figure."""
    climbing = iter(rungs)
    first = list(islice(climbing, FEWEST_GRIDS))
    spent = sum(map(cost, first))
    _check_affordable(spent)
    yield from first
    for rung in climbing:
        spent += cost(rung)
        if spent > BUDGET:
            return
        yield rung


def _check_affordable(cost: float) -> None:
    if cost > _HOPELESS:
        raise UnsupportedError(
            f"this would take about {cost / 60:,.0f} minutes, which is beyond the engine's limit. "
            "Use fewer dates, or the default engine CTMC()"
        )


def solve_once(rung: Rung, ledger: Ledger, observer: Observer | None = None) -> Reading:
    """The result on one grid, with the guards that `refine` applies to each of its own."""
    _check_affordable(rung.cost(ledger))
    with np.errstate(all="ignore"):
        reading = rung.solve(ledger, observer)
    check_finite(reading.legs)
    return reading


def _finite(measure: Callable[[Rung], Sample], rung: Rung) -> Sample:
    with np.errstate(all="ignore"):
        sample = measure(rung)
    check_finite(np.array([*sample.figures, *sample.extras, sample.blur]))
    return sample


def _extra(coarse: float, fine: float) -> float:
    """Extrapolated, unless that would flip the sign, as it can next to an exercise boundary."""
    limit = fine + (fine - coarse) / 3
    return limit if limit * fine > 0 else fine
