"""The binomial tree of Cox, Ross and Rubinstein (1979), on the fund over its forward price."""

import math

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.compiled import compiled
from ctmc_va.engines.engine import Aim, Job
from ctmc_va.engines.extrapolation import SCALES
from ctmc_va.engines.layout import aimed_mesh, cutoff, fund_mesh, plain_plan
from ctmc_va.engines.propagator import STEPWISE_LAG
from ctmc_va.engines.refinement import GridEngine, Ladder
from ctmc_va.engines.regularity import convergence
from ctmc_va.engines.rungs import PlainRung
from ctmc_va.models.funds import StochasticVariance
from ctmc_va.nodes import NO_FLOOR, OUTER_NODES, Floor, fund_nodes
from grids import Mesh

_STEPS = 16  # at scale 1
_MOST_CELLS = 400  # at scale 1; only a fund with hardly any volatility would have more
_NEGLIGIBLE = 1e-200  # keeps values clear of the slow subnormal numbers


class Tree(GridEngine):
    """A binomial tree for a model with one factor, refined until the error is within tolerance."""

    def _refusal(self, job: Job) -> str | None:
        if isinstance(job.model._variance(), StochasticVariance):
            return "it has one factor, and this model has two"
        return None

    def _ladder(self, job: Job) -> Ladder:
        variance, kind = job.model._variance(), convergence(job.ledger)
        assert not isinstance(variance, StochasticVariance)
        horizon, span = job.ledger.timeline.horizon, aimed_mesh(fund_mesh(job, 2), job, kind)
        steps = _STEPS * (1 if job.aim is Aim.VALUE else 2)
        plan = plain_plan(job, math.ceil(max(steps, min(4 * variance * horizon, 20 * steps))))
        cell = max(math.sqrt(2 * variance * plan.longest), (span.high - span.low) / _MOST_CELLS)
        below, above = math.ceil(-span.low / cell), math.ceil(span.high / cell)
        mesh = Mesh(low=-below * cell, high=above * cell, cells=below + above, anchor=0.0)

        def rung(scale: int) -> PlainRung:
            fine = mesh.refined(scale)
            return PlainRung(
                self,
                scale,
                plan.evened(plan.longest / scale**2),
                (fine.size + OUTER_NODES, 1),
                0.5,
                lambda _: BinomialPropagator(fine, cell / scale, variance),
            )

        return Ladder(map(rung, SCALES), cutoff(job), kind)


class BinomialPropagator:
    """A step is two of the tree's moves, so it lands on the same nodes, a `cell` apart in log.

    Where dates shorten a step, the fund makes that pair of moves only with a matching chance.
    """

    lag = STEPWISE_LAG

    def __init__(self, mesh: Mesh, cell: float, variance: float) -> None:
        self.start = mesh.anchor_index + 1, np.ones(1)
        self._fund = fund_nodes(mesh)[:, None]
        self._pace = 2 * variance / cell**2  # pairs of moves a year
        self._up = 1 / (1 + math.exp(cell / 2))  # which makes the fund a martingale

    def fund(self, t: float) -> Array:
        return self._fund

    def factor(self, t: float) -> None:
        return None

    def roll_back(self, values: Array, times: Array, floor: Floor | None) -> None:
        steps, floor = len(times) - 1, floor or NO_FLOOR
        chance = self._pace * float(times[-1] - times[0]) / steps
        down, up = chance * (1 - self._up) ** 2, chance * self._up**2
        shape = (self._fund if floor.table is None else floor.table).ravel()
        for leg in range(values.shape[1]):
            part = values[:, leg, 0].copy()
            values[:, leg, 0] = _march(part, steps, down, up, floor.cash, floor.units, shape)


@compiled
def _march(
    later: Array, steps: int, down: float, up: float, cash: Array, units: Array, shape: Array
) -> Array:
    """The values `steps` steps earlier. The two outer nodes at each end do not move."""
    nodes, now = len(later), later.copy()
    for step in range(steps - 1, -1, -1):
        for i in (0, 1, nodes - 2, nodes - 1):
            now[i] = later[i]
        inner, below, here, above = now[2:-2], later[1:-3], later[2:-2], later[3:-1]
        for i in range(len(inner)):
            change = down * (below[i] - here[i]) + up * (above[i] - here[i])
            inner[i] = here[i] + change + _NEGLIGIBLE
        if len(cash):
            amount, share = cash[step], units[step]
            for i in range(nodes):
                now[i] = max(now[i], amount + share * shape[i])
        later, now = now, later
    return later
