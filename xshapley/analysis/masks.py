"""How much of each field will be missing."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

from xshapley.experiment.experiment import Experiment


def mask_report(runs: xr.Dataset) -> Iterator[str]:
    """Reads every field."""
    experiment = Experiment(runs, None)
    for name, field in experiment.fields.items():
        gaps = field.isnull()
        some, every = gaps.any(experiment.dim).mean(), gaps.all(experiment.dim).mean()
        shares = xr.Dataset({"some": some, "every": every}).compute()
        line = f"{name}: {float(shares['some']):.1%} of cells will be missing"
        if differing := float(shares["some"] - shares["every"]):
            line += f"; the runs' masks differ in {100 * differing:.3g}%"
        yield line
