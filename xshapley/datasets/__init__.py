"""Two real experiments, embedded in the package."""

from __future__ import annotations

from importlib.resources import as_file, files

import xarray as xr

from xshapley.experiment.layout import read_layout, with_design
from xshapley.reading.origins import recorded_as

__all__ = ["fair", "plasim"]


def _load(name: str) -> xr.Dataset:
    with as_file(files(__name__) / f"{name}.nc") as path:
        ds = xr.load_dataset(path, engine="netcdf4")
    layout = read_layout(ds)
    for field in ds.data_vars.values():
        if "run" in field.dims:
            # The rounding that makes the file small would spoil anything written from it.
            field.encoding = {}
            field.attrs = {k: v for k, v in field.attrs.items() if not k.startswith("_Quantize")}
    design = layout.design
    return with_design(ds.drop_vars(layout.markers), "run", design.names, design.active)


@recorded_as("xshapley.datasets.plasim")
def plasim() -> xr.Dataset:
    """A general circulation model, run for all 16 coalitions of CO2, orography, orbit and sun.

    Five annual means of `tas`, `ua`, `va` and `pr` from each run of ExoPlaSim, after spin-up, on
    a 32 by 64 Gaussian grid; with the Gaussian weights `gw` and the land mask `land`.
    """
    return _load("plasim").set_coords("time_bnds")


@recorded_as("xshapley.datasets.fair")
def fair(*, series: bool = False) -> xr.Dataset:
    """The FaIR model's degree-years above 2 K, `overshoot`, for all 16,384 coalitions of 14 agents.

    The runs are in binary order, the first factor being the lowest bit.

    With `series`, the `warming` of each `year` instead, for ``statistic=``: in the 64 runs of a
    `plan`, whose first 16, or 30, are a plan too.
    """
    return _load("fair_warming" if series else "fair")
