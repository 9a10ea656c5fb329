"""How a result was reached."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """`states` (by layer) and `steps` describe the finest grid.

    `grid_values` are the results on each grid, coarsest first, before extrapolation. `order` is the
    order of convergence that they show, or `None` if they show none.
    """

    engine: str
    states: tuple[int, ...]
    steps: int
    grid_values: tuple[float, ...]
    order: float | None
    _negative: Callable[[], float] = field(repr=False, compare=False)

    @cached_property
    def negative_rate_probability(self) -> float:
        """The chance of being in a state with a negative jump rate, averaged over the term.

        It costs about one more price, so it is worked out when first asked for.
        """
        return self._negative()
