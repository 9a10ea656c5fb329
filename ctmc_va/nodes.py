"""What the grids of all engines have in common: their outer nodes, and a floor on their values."""

from dataclasses import dataclass

import numpy as np

from ctmc_va.arrays import Array
from grids import Mesh

OUTER_NODES = 2
_FAR = 1e6  # how far the last node lies beyond the one before it


def fund_nodes(mesh: Mesh) -> Array:
    """From a mesh of logs, between an empty fund and one so large that it carries the slope."""
    z = np.exp(mesh.nodes())
    return np.concatenate([[0.0], z, [_FAR * z[-1]]])


@dataclass(frozen=True)
class Floor:
    """What exercise pays at the start of each step: `cash + units * fund`.

    For a single step, a `table` of amounts may stand in for the fund.
    """

    cash: Array
    units: Array
    table: Array | None = None


NO_FLOOR = Floor(np.empty(0), np.empty(0))
