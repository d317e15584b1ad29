"""The runs that are still to be made."""

from __future__ import annotations

from collections.abc import Iterable

import xarray as xr

from xshapley.experiment.separating import each_design
from xshapley.games import families, methods
from xshapley.games.coalitions import Requires, members


def missing(
    runs: xr.Dataset | xr.DataArray,
    *,
    requires: Requires | None = None,
    factors: Iterable[str] | None = None,
) -> list[tuple[str, ...]]:
    """The coalitions that have no run, each as the names of the factors that are on.

    With `requires`, or with steps, only the admissible ones. Of several models, those that any
    one lacks. The list can go straight to `evaluate`.
    """
    absent = []
    for design in each_design(runs, factors).values():
        needs = methods.for_design(design, requires=requires).needs
        families.refuse_if_huge(
            families.count_absent(design, needs),
            "the list of missing runs",
            "Call .shapley.suggest(k) for the k runs that would teach the most.",
        )
        absent += [members(design.names, row) for row in families.absent(design, needs)]
    return list(dict.fromkeys(absent))
