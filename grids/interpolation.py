"""Local polynomial interpolation on uneven nodes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def stencil(
    nodes: NDArray[np.float64], points: ArrayLike, degree: int = 3
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Indices and Lagrange weights of the `degree + 1` nodes around each point.

    Both have the shape of `points` with one more axis. Beyond the ends the nearest polynomial
    carries on. With too few nodes the degree is lowered.
    """
    if degree < 0:
        raise ValueError(f"degree must not be negative, got {degree}")
    at = np.asarray(points, dtype=float)
    count = min(degree + 1, len(nodes))
    first = np.clip(np.searchsorted(nodes, at) - (count + 1) // 2, 0, len(nodes) - count)
    indices = first[..., None] + np.arange(count)
    near = nodes[indices]
    own = np.eye(count, dtype=bool)
    above = np.where(own, 1.0, (at[..., None] - near)[..., None, :])
    below = np.where(own, 1.0, near[..., :, None] - near[..., None, :])
    return indices, np.prod(above / below, axis=-1)


def interpolate(
    nodes: NDArray[np.float64], values: ArrayLike, points: ArrayLike, degree: int = 3
) -> NDArray[np.float64]:
    """Values at `points`, from values whose last axis runs along `nodes`."""
    known = np.asarray(values, dtype=float)
    if known.shape[-1:] != nodes.shape:
        raise ValueError(f"values of shape {known.shape} do not match {len(nodes)} nodes")
    indices, weights = stencil(nodes, points, degree)
    return np.asarray(np.sum(known[..., indices] * weights, axis=-1))
