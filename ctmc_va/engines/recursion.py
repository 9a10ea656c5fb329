"""The backward recursion. It is the same for every contract, model and grid engine."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.chain.stepping import Floor
from ctmc_va.contracts.timeline import Event, Right
from ctmc_va.engines.choice import choose
from ctmc_va.engines.extrapolation import Convergence
from ctmc_va.engines.ledger import Ledger, Payout
from ctmc_va.engines.reading import Reading, read
from ctmc_va.engines.steps import StepPlan
from ctmc_va.market.schedules import SAME_TIME

_INSIDE = 4 * SAME_TIME  # a right's amounts are read this far inside a run, clear of any jump
_SAMPLES = np.linspace(0.0, 1.0, 513)


class Propagator(Protocol):
    """All that differs between grid engines. Values are laid out as (fund node, leg, regime)."""

    @property
    def start(self) -> tuple[int, Array]:
        """The fund node of the start, and the weights that read it across regimes."""

    def fund(self, t: float) -> Array:
        """The fund over its forward price, by node and regime."""

    def factor(self, t: float) -> Array | None:
        """The model's factor in each regime, if it has one."""

    def roll_back(self, values: Array, times: Array, floor: Floor | None) -> None:
        """Replace values at the last of these evenly spaced times by their mean at the first."""


@dataclass(frozen=True)
class Decision:
    """An exercise decision at time `t`, by node and regime.

    `margin` is what staying is worth over the `offer`. Within a right, `waiting` is the worth of
    exercising one step later whatever happens; on a date it is `None`.
    """

    t: float
    fund: Array
    factor: Array | None
    margin: Array
    offer: Array
    waiting: Array | None


Observer = Callable[[Decision], None]


def convergence(ledger: Ledger) -> Convergence:
    """How the recursion converges for this contract, given second-order steps."""
    if not ledger.timeline.rights:
        return Convergence.SMOOTH
    if len(ledger.legs) > 1:
        return Convergence.FIRST_ORDER
    idle = all(_waiting_is_free(ledger, right) for right in ledger.timeline.rights)
    return Convergence.SMOOTH if idle else Convergence.FREE_BOUNDARY


def _waiting_is_free(ledger: Ledger, right: Right) -> bool:
    """Whether what a right pays never falls in today's money, as for a call with no dividends."""
    if not right.action.is_linear:
        return False
    times = right.start + (right.end - right.start) * _SAMPLES
    parts = Payout(ledger, right.action, times, ledger.income(times)).linear
    return all(np.diff(part[:, 0]).min() >= -1e-14 * np.abs(part).max() for part in parts)


def is_stepwise(ledger: Ledger) -> bool:
    """Whether a right needs the interpreter at every step."""
    several = len(ledger.legs) > 1
    return any(several or not right.action.is_linear for right in ledger.timeline.rights)


def solve(
    ledger: Ledger,
    propagator: Propagator,
    plan: StepPlan,
    scale: int,
    observer: Observer | None = None,
) -> Reading:
    """Roll the contract back from its horizon.

    The grid holds values net of `ledger.income`, which an action that ends the contract forgoes.
    """
    timeline = ledger.timeline
    times, places = plan.times(scale)
    income = ledger.income(times)
    nodes, regimes = propagator.fund(0.0).shape
    values = np.zeros((nodes, len(ledger.legs), regimes))

    agenda: dict[int, list[tuple[Event, Payout, int]]] = defaultdict(list)
    for event in reversed(timeline.events):
        edges = plan.edge_of(event.times)
        payout = Payout(ledger, event.action, event.times, income[places[edges]])
        for index, edge in enumerate(edges.tolist()):
            agenda[edge].append((event, payout, index))
    rights: dict[int, Payout] = {}
    for right in timeline.rights:
        delay = np.zeros_like(times)
        delay[places[:-1]] = np.minimum(_INSIDE, np.diff(plan.edges) / 2)
        payout = Payout(ledger, right.action, times, income, delay)
        first, last = plan.edge_of(np.array([right.start, right.end]))
        rights.update(dict.fromkeys(range(first, last), payout))

    for edge in reversed(range(len(plan.edges))):
        if edge + 1 < len(plan.edges):
            steps = range(places[edge], places[edge + 1])
            _roll_run(values, propagator, times, steps, rights.get(edge), observer)
        t = float(plan.edges[edge])
        for event, payout, index in agenda.get(edge, ()):
            offer = payout.table(index, propagator.fund(t))
            if observer and event.is_exercise:
                observer(_decision(t, values, offer, propagator, payout.forward[index]))
            if event.optional:
                choose(values, offer, edge > 0)
            else:
                values[:] = offer
    ratio, step = propagator.fund(0.0), plan.opening / scale
    return read(values, ratio, propagator.start, ledger, income[0], rights.get(0), step)


def _roll_run(
    values: Array,
    propagator: Propagator,
    times: Array,
    steps: range,
    right: Payout | None,
    observer: Observer | None,
) -> None:
    """Roll back from one date to the one before, with the `right` that is open between them.

    Legs beside the value jump where the holder exercises, and the multiplier that holds a value
    above its floor leaves them noisy. So with several legs the right is taken once a step, as on
    dates. That is of first order, but smooth enough to extrapolate.
    """
    run, one_leg = times[steps.start : steps.stop + 1], values.shape[1] == 1
    if right is None:
        propagator.roll_back(values, run, None)
        return
    if one_leg and right.action.is_linear and observer is None:
        cash, units = (part[steps.start : steps.stop, 0] for part in right.linear)
        propagator.roll_back(values, run, Floor(cash, units))
        return
    for step in reversed(steps):
        t, ends = float(times[step]), times[step : step + 2]
        offer = right.table(step, propagator.fund(t))
        if one_leg:
            propagator.roll_back(values, ends, Floor(np.zeros(1), np.ones(1), offer))
        else:
            propagator.roll_back(values, ends, None)
            choose(values, offer, step > 0)
        if observer:
            waiting = right.table(step + 1, propagator.fund(t))[:, 0]
            observer(_decision(t, values, offer, propagator, right.forward[step], waiting))


def _decision(
    t: float,
    values: Array,
    offer: Array,
    propagator: Propagator,
    forward: float,
    waiting: Array | None = None,
) -> Decision:
    fund, margin = forward * propagator.fund(t), values[:, 0] - offer[:, 0]
    return Decision(t, fund, propagator.factor(t), margin, offer[:, 0], waiting)
