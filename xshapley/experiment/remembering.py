"""What runs remember of how they were opened: steps, the control, a baseline, and models.

It is kept in the attributes of the factors' coordinates, which outlast arithmetic, means and the
selection of one variable.
"""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xshapley.experiment.metadata import INPUT, structure
from xshapley.games.coalitions import Design, Requires
from xshapley.games.errors import warn

# On the boolean coordinate that says which runs each model has: the dimension of the models.
BY = "shapley_by"
_REQUIRES = "shapley_requires"
_CONTROL = "shapley_control"
_BASELINE_YEARS = "shapley_baseline_years"
# The dimension of the models, if they do not all have the same runs.
_UNBALANCED = "shapley_unbalanced_along"


def presence(runs: xr.Dataset | xr.DataArray) -> xr.DataArray | None:
    """The coordinate that says which runs each model has, if the runs were opened by model."""
    return next((coord for coord in runs.coords.values() if BY in coord.attrs), None)


def _baseline_years(ds: xr.Dataset) -> int:
    """The length of the period whose mean `open_runs` subtracted, if it did."""
    if f"{INPUT}baseline" not in ds.attrs:
        return 0
    first, last = map(int, ds.attrs[f"{INPUT}baseline"].split(" to "))
    return last - first + 1


def to_remember(
    ds: xr.Dataset, requires: Requires | None, control: str | None, baseline_years: int
) -> dict[str, Any]:
    exists = presence(ds)
    attrs = {
        _CONTROL: control,
        _BASELINE_YEARS: baseline_years or _baseline_years(ds),
        _UNBALANCED: None if exists is None or exists.all() else exists.attrs[BY],
    }
    return structure(requires=requires) | {key: value for key, value in attrs.items() if value}


def recalled(design: Design, attrs: Mapping[Hashable, Any], others_on: bool) -> Design:
    """The design with what `attrs` remember. `others_on`: a factor outside it is held on."""
    requires = {
        name: kept
        for name, needed in json.loads(attrs.get(_REQUIRES, "{}")).items()
        if name in design.names and (kept := [n for n in needed if n in design.names])
    }
    # With another factor held on, the run that has all of these off is not the control.
    control = None if others_on else attrs.get(_CONTROL)
    baseline_years = int(attrs.get(_BASELINE_YEARS, 0))
    is_anomaly = attrs.get(_CONTROL) == "zero" or baseline_years > 0
    if not (requires or control or is_anomaly):
        return design
    return Design(design.names, design.active, requires, control, baseline_years, is_anomaly)


def warn_of_mixed_models(ds: xr.Dataset, attrs: Mapping[Hashable, Any]) -> None:
    """A mean over models that have unlike members holds other models in one run than the next."""
    by = attrs.get(_UNBALANCED)
    if by and by not in ds.variables and by not in ds.dims and presence(ds) is None:
        warn(
            f"these runs were reduced over {by!r}, but not every {by} had the same runs and "
            f"members, so differences between runs now hold those between one {by} and another. "
            f"Attribute first and average the result, or call estimate({by!r}, paired=True)."
        )
