"""When sampling stops: at a number of runs, a number of paths, or an accuracy."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xshapley.analysis.planning import whole_number
from xshapley.games.coalitions import Floats
from xshapley.games.errors import listing, warn

Tolerance = float | Mapping[str, float]


@dataclass(frozen=True)
class Stop:
    budget: int | None
    permutations: int | None
    tolerance: Tolerance | None

    @classmethod
    def checked(cls, budget: object, permutations: object, tolerance: Tolerance | None) -> Stop:
        if budget is None and permutations is None and tolerance is None:
            raise ValueError("say when to stop: give budget= (runs), tolerance= or permutations=.")
        limits = list(tolerance.values()) if isinstance(tolerance, Mapping) else [tolerance]
        if tolerance is not None and not (limits and all(x is not None and x > 0 for x in limits)):
            raise ValueError(f"tolerance must be above zero, not {tolerance!r}.")
        return cls(
            None if budget is None else whole_number("budget", budget, 0),
            None if permutations is None else whole_number("permutations", permutations, 1),
            tolerance,
        )

    def limits(self, names: Sequence[Hashable]) -> list[float]:
        """The largest standard error allowed in each variable."""
        if not isinstance(self.tolerance, Mapping):
            return [self.tolerance or np.inf] * len(names)
        if unknown := set(self.tolerance) - set(names):
            raise ValueError(
                f"tolerance names {listing(unknown)}, but the model gives {listing(names)}."
            )
        return [self.tolerance.get(str(name), np.inf) for name in names]

    def accurate(self, names: Sequence[Hashable], errors: Sequence[Floats]) -> bool:
        pairs = zip(errors, self.limits(names), strict=True)
        return self.tolerance is not None and not any((e > limit).any() for e, limit in pairs)

    def warn_if_inaccurate(self, names: Sequence[Hashable], errors: Sequence[Floats]) -> None:
        if self.tolerance is not None and not self.accurate(names, errors):
            worst = listing(
                f"{np.nanmax(e):.3g} in {k}" for k, e in zip(names, errors, strict=True)
            )
            warn(f"sampling ended short of the tolerance: the largest standard error is {worst}.")
