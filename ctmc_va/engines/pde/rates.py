"""The short rate by central differences and the Crank-Nicolson step."""

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.engines.engine import RateJob
from ctmc_va.engines.pde.differences import central
from ctmc_va.engines.rates.kernels import factorise
from ctmc_va.engines.rates.lattice import NO_TARGETS, LineLattice, Moves
from ctmc_va.engines.rates.layout import factor_mesh
from ctmc_va.engines.rates.programme import window_steps
from ctmc_va.engines.steps import StepPlan
from grids import Mesh

_CRANK_NICOLSON, _TWO_IMPLICIT_HALVES = (-1.0, 2.0, 0.0), (0.0, 0.0, 1.0)


def difference_mesh(job: RateJob) -> Mesh:
    return factor_mesh(job, cells=5.0, width=2.5)


def _central_weights(nodes: Array, drift: Array, variance: Array) -> tuple[Array, Array]:
    slope, bend = central(nodes)
    down, up = (drift * slope[side] + variance / 2 * bend[side] for side in (0, 2))
    return down, up


class DifferenceLattice(LineLattice):
    """The step back from each choice is damped (Rannacher, 1984)."""

    def __init__(self, job: RateJob, plan: StepPlan, mesh: Mesh) -> None:
        super().__init__(job, plan, mesh, _central_weights)
        self.is_damped = np.zeros(plan.steps + 1, dtype=bool)
        for event in job.timeline.events:
            self.is_damped[plan.step_of(event.times)] = True
        for _, steps in window_steps(job.timeline, plan):
            self.is_damped[steps] = True

    def _moves(self, first: int, last: int) -> Moves:
        which, down, up = self._generators(first, last)
        is_damped = self.is_damped[first + 1 : last + 1, None]
        blends = np.where(is_damped, _TWO_IMPLICIT_HALVES, _CRANK_NICOLSON)
        return Moves(which, blends, factorise(down / 2, up / 2), NO_TARGETS, self._shapes())
