"""Choices of bounds and mesh that all grid engines make alike."""

import math
from dataclasses import replace

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.engines.engine import Aim, Job
from ctmc_va.engines.extrapolation import Convergence
from ctmc_va.engines.steps import StepPlan, plan_steps
from ctmc_va.models.funds import StochasticVariance, total_variance
from grids import DensePoint, Mesh

_TAIL = 1e-4  # the share of the tolerance left to the fund's bounds
_WIDEST_TAIL = 1e-9
_READ_LATE = 2e-9
FACTOR_TAIL = 1000  # the factor's bounds are cautious, and reflecting there changes little
_DENSE_WIDTH = 0.6  # in deviations of the log of the fund
_SURVEY_MARGIN = 3.0
_NARROWEST = 1e-5  # the deviation on which a fund with no volatility is laid out
_THROUGH_TERM = np.linspace(0.0, 1.0, 17)


def _money(job: Job) -> float:
    return float(job.ledger.timeline.landmarks.max(initial=job.ledger.fund))


def fund_tail(job: Job) -> float:
    """The share of the larger of fund and strike that each bound of the fund may lose."""
    share = min(1.0, job.ledger.timeline.notional / _money(job))
    tail = min(max(_TAIL * job.tol * share, 1e-16), _WIDEST_TAIL)
    # With one factor, prices are so accurate that the bounds would show.
    return tail if isinstance(job.model._variance(), StochasticVariance) else tail / 100


def cutoff(job: Job) -> float:
    """What the bounds may lose, in money; and reading a right's terms a moment late."""
    late = _READ_LATE if job.ledger.timeline.rights else 0.0
    return (2 * fund_tail(job) + late) * _money(job) + job.ledger.padding


def fund_deviation(job: Job) -> float:
    """The rough deviation of the log of the fund at the horizon; never zero."""
    variance = total_variance(job.model._variance(), job.ledger.timeline.horizon)
    return max(math.sqrt(variance), _NARROWEST)


def _fund_reach(job: Job) -> float:
    """How far a grid must reach in the log of the ratio, if values are linear beyond it.

    That log is a Brownian motion on the clock of its variance, which the factor's bounds limit.
    Markov's inequality gives a limit that holds whatever the variance.
    """
    variance, horizon = job.model._variance(), job.ledger.timeline.horizon
    tail = fund_tail(job)
    if isinstance(variance, StochasticVariance):
        extremes = np.array(variance.factor.bounds(horizon * _THROUGH_TERM, tail))
        variance = float(variance.variance(extremes).max(axis=0).mean())
    clock = max(variance * horizon, fund_deviation(job) ** 2)
    return min(math.sqrt(-2 * math.log(tail) * clock), -math.log(tail))


def fund_mesh(job: Job, cells: int) -> Mesh:
    """A mesh of the log of the ratio, dense around the start."""
    reach, width = _fund_reach(job), _DENSE_WIDTH * min(fund_deviation(job), 3.0)
    return Mesh(low=-reach, high=reach, cells=cells, dense=(DensePoint(0.0, width),), anchor=0.0)


def aimed_mesh(mesh: Mesh, job: Job, kind: Convergence) -> Mesh:
    """A mesh of the log of the ratio, made fit for the job's aim."""
    if job.aim is Aim.ALL_BOUNDARIES:
        mesh = _widened(mesh, job.ledger.landmark_ratios())
    elif job.aim is Aim.TODAYS_BOUNDARY:
        mesh = replace(mesh, dense=(DensePoint(0.0, mesh.dense[0].width / 4),))
    if kind is Convergence.FIRST_ORDER:  # cells must be short beside one step's diffusion
        mesh = replace(mesh, cells=2 * mesh.cells)
    return mesh


def plain_plan(job: Job, steps: int, sharpen: bool = False) -> StepPlan:
    """About `steps` steps over the horizon, which meet every date."""
    timeline = job.ledger.timeline
    return plan_steps(timeline, timeline.horizon / steps, job.breaks, sharpen)


def aimed_plan(job: Job, steps: int) -> StepPlan:
    """The same, with more steps where the job's aim needs them."""
    return plain_plan(job, steps, job.aim is not Aim.VALUE and bool(job.ledger.timeline.rights))


def _widened(mesh: Mesh, ratios: Array) -> Mesh:
    """A mesh that also resolves these ratios, and reaches well beyond them.

    Exercise boundaries lie around a contract's landmarks, however unlikely those are.
    """
    logs = np.clip(np.log(np.append(ratios[ratios > 0], 1.0)), -40.0, 40.0)
    marks = logs[:-1] if len(logs) > 1 else logs
    width = max(mesh.dense[0].width, float(np.ptp(marks)) / 2, 0.01)
    return replace(
        mesh,
        low=min(mesh.low, -_SURVEY_MARGIN) + logs.min(),
        high=max(mesh.high, _SURVEY_MARGIN) + logs.max(),
        cells=2 * mesh.cells,
        dense=(DensePoint(float(marks.mean()), width), DensePoint(0.0, 2 * width)),
    )
