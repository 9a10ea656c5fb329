"""One-dimensional meshes, their refinement, and interpolation on them."""

from grids.interpolation import interpolate, stencil
from grids.meshes import DensePoint, Mesh

__all__ = ["DensePoint", "Mesh", "interpolate", "stencil"]
