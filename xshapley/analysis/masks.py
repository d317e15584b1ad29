"""How much of each field will be missing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xshapley.experiment.experiment import Experiment
from xshapley.experiment.separating import each_model


def mask_report(runs: xr.Dataset) -> Iterator[str]:
    """A line for each field, of each model. Reads them all."""
    for model, own in each_model(runs).items():
        experiment = Experiment(own, None)
        # A control of zeros has no mask to compare.
        if experiment.design.control == "zero":
            experiment = experiment.take(np.flatnonzero(experiment.design.active.any(axis=1)))
        for name, field in experiment.fields.items():
            gaps = field.isnull()
            some, every = gaps.any(experiment.dim).mean(), gaps.all(experiment.dim).mean()
            shares = xr.Dataset({"some": some, "every": every}).compute()
            subject = f"{name} in {model}" if model else name
            line = f"{subject}: {float(shares['some']):.1%} of cells will be missing"
            if differing := float(shares["some"] - shares["every"]):
                line += f"; the runs' masks differ in {100 * differing:.3g}%"
            yield line
