"""The result on one grid, read at the start."""

from dataclasses import dataclass

import numpy as np

from ctmc_va.arrays import Array
from ctmc_va.engines.choice import TIE
from ctmc_va.engines.ledger import Ledger, Payout

_LAG = 0.03  # the bias of the multiplier beside a boundary, as a share of one step's loss
_LAG_NODES = 8  # how far beyond the true boundary it may hold values on the floor
_BESIDE = 0.12  # a margin, as a share of the whole term's loss, that is a third of a deviation away


@dataclass(frozen=True)
class Opening:
    """A right that is open today. `margin` is what staying is worth over it, along the `fund`.

    `node` is the start. There, putting off exercise for one of the `steps` costs `loss`.
    """

    fund: Array
    margin: Array
    node: int
    loss: float
    steps: int

    def blur(self) -> float:
        """What an exercise boundary close to the start may hide from every grid alike."""
        node, margin = self.node, self.margin
        near = margin[node - 2 : node + 3]
        in_cell = float(np.abs(np.diff(near, 2)).max()) / 4 if near.min() <= 0 else 0.0
        if self.loss <= 0 or not margin[max(node - _LAG_NODES, 0) : node + _LAG_NODES].any():
            return in_cell
        closeness = max(1 - float(margin[node]) / (_BESIDE * self.loss * self.steps), 0.0)
        return in_cell + _LAG * self.loss * closeness


@dataclass(frozen=True)
class Reading:
    legs: Array
    delta: float
    gamma: float
    opening: Opening | None

    def blur(self) -> float:
        return self.opening.blur() if self.opening else 0.0


def read(
    values: Array,
    ratio: Array,
    start: tuple[int, Array],
    ledger: Ledger,
    income: Array,
    right: Payout | None,
) -> Reading:
    """Read values at time 0, which are net of `income`, at the `start` node and regime weights."""
    node, weights = start
    along = ratio @ weights
    near = values[node - 1 : node + 2] @ weights + along[node - 1 : node + 2, None] * income
    near[np.abs(near) < 1e-150] = 0.0  # kernels hold values clear of the subnormal numbers
    low, mid, high = near[:, 0].tolist()
    below, above = (ledger.fund * (along[i] - along[i - 1]) for i in (node, node + 1))
    falls, rises, width = (mid - low) / below, (high - mid) / above, (below + above) / 2
    rounding = 1e-12 * np.abs(values[node, 0]).max()
    delta, gamma = (
        float(slope) if abs(slope) * width**order > rounding else 0.0
        for order, slope in (
            (1, (falls * above + rises * below) / (2 * width)),
            (2, (rises - falls) / width),
        )
    )
    opening = None
    if right:
        offer, later = (right.table(step, along[:, None])[:, 0, 0] for step in (0, 1))
        margin = values[:, 0] @ weights - offer
        margin[margin <= TIE * np.abs(offer)] = 0.0
        steps = round(ledger.timeline.horizon / right.times[1])
        opening = Opening(
            ledger.fund * along, margin, node, float(offer[node] - later[node]), steps
        )
    return Reading(near[1], delta, gamma, opening)
