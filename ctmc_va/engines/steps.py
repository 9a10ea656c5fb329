"""An engine's time steps: every date of the contract, and runs of equal steps between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctmc_va.arrays import Array, Indices
from ctmc_va.contracts.timeline import Timeline
from ctmc_va.market.schedules import SAME_TIME

_HALVINGS = 6


@dataclass(frozen=True)
class StepPlan:
    """`counts[k]` equal steps, at scale 1, from `edges[k]` to `edges[k + 1]`."""

    edges: Array
    counts: Indices

    @cached_property
    def steps(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def length_changes(self) -> int:
        """The number of runs whose steps differ in length from those of the run before."""
        lengths = np.diff(self.edges) / self.counts
        return 1 + int(np.count_nonzero(np.abs(lengths[1:] - lengths[:-1]) > 1e-9 * lengths[1:]))

    def times(self, scale: int) -> tuple[Array, Indices]:
        """The times of all steps, and the index among them of each edge."""
        places = np.append(0, np.cumsum(self.counts * scale))
        return np.interp(np.arange(places[-1] + 1), places, self.edges), places

    def with_short_first_steps(self) -> "StepPlan":
        """The plan with steps that halve towards time 0, to sharpen today's exercise boundary."""
        first = self.edges[1] / self.counts[0]
        edges = np.append(0.0, first / 2.0 ** np.arange(_HALVINGS, -1, -1))
        counts = np.ones(_HALVINGS + 1, dtype=int)
        if self.counts[0] > 1:
            edges, counts = np.append(edges, self.edges[1]), np.append(counts, self.counts[0] - 1)
        return StepPlan(np.append(edges, self.edges[2:]), np.append(counts, self.counts[1:]))

    def edge_of(self, times: Array) -> Indices:
        """The index of the edge at each of these dates of the contract."""
        return np.searchsorted(self.edges, times + SAME_TIME, side="right") - 1


def plan_steps(timeline: Timeline, longest: float, breaks: Array) -> StepPlan:
    """Steps of at most about `longest`. Inside a right they also meet `breaks`."""
    dates = [np.array([0.0, timeline.horizon]), *(event.times for event in timeline.events)]
    for right in timeline.rights:
        inside = breaks[(breaks > right.start) & (breaks < right.end)]
        dates += [np.array([right.start, right.end]), inside]
    edges = np.unique(np.concatenate(dates))
    edges = edges[np.append(True, np.diff(edges) > SAME_TIME)]
    edges[-1] = timeline.horizon
    counts = np.maximum(np.ceil(np.diff(edges) / longest - 0.2), 1).astype(int)
    return StepPlan(edges, counts)
