"""The FaIR experiment of Jansma (2026) as a callable: degree-years above 2 K under SSP5-8.5.

    python examples/fair_model.py INPUTS.csv --budget 30        # sample, calling FaIR run by run
    python examples/fair_model.py INPUTS.csv --table fair.nc    # all 16,384 runs, in batches
    python examples/fair_model.py INPUTS.csv --series fair_warming.nc --budget 64   # a plan's runs

Needs `xshapley[fair]`. The manual's page on the paper says how to make INPUTS.csv from RCMIP.
"""

from __future__ import annotations

import argparse
from importlib.metadata import version

import numpy as np
import pandas as pd
import xarray as xr
from fair import FAIR
from fair.interface import fill, initialise

import xshapley

GASES = {"CO2": "co2", "CH4": "ch4", "N2O": "n2o"}
TROPOSPHERIC_ADJUSTMENT = {"CO2": 0.05, "CH4": -0.14, "N2O": 0.07}  # FaIR's defaults, from AR6
BATCH = 2048  # scenarios in one call of FaIR, to bound its memory
THRESHOLD = 2.0  # K above the run with every factor off
ATTRS = {"long_name": "degree-years above 2 K, 1750-2100", "units": "K yr"}
WARMING_ATTRS = {"long_name": "surface warming above the run with every factor off", "units": "K"}
SOURCE = f"FaIR {version('fair')}, driven by RCMIP v5.1.0 (Nicholls et al. 2020)"


def overshoot(runs: xr.Dataset) -> xr.DataArray:
    """The paper's statistic of each run's warming."""
    excess = (runs["warming"] - THRESHOLD).clip(min=0)
    return excess.integrate("year").rename("overshoot").assign_attrs(ATTRS)


class Overshoot:
    """A factor that is off keeps its concentration of 1750, or has no forcing anomaly."""

    def __init__(self, inputs: str) -> None:
        self.inputs = pd.read_csv(inputs, index_col="year")
        self.factors = list(self.inputs.columns)
        self.baseline = self.temperature(np.zeros((1, len(self.factors)), bool))

    def temperature(self, active: np.ndarray) -> np.ndarray:
        """Surface warming (year, coalition), with each coalition as one of FaIR's scenarios."""
        model = FAIR(ghg_method="meinshausen2020")
        model.define_time(self.inputs.index[0], self.inputs.index[-1], 1)
        model.define_scenarios(list(range(len(active))))
        model.define_configs(["paper"])
        properties = {
            name: {
                "type": GASES.get(name, "unspecified"),
                "input_mode": "concentration" if name in GASES else "forcing",
                "greenhouse_gas": name in GASES,
                "aerosol_chemistry_from_emissions": False,
                "aerosol_chemistry_from_concentration": False,
            }
            for name in self.factors
        }
        model.define_species(self.factors, properties)
        model.allocate()
        initialise(model.forcing, 0)
        for name, on in zip(self.factors, active.T, strict=True):
            series = self.inputs[name].to_numpy()
            anomaly = np.outer(series - series[0], on)[..., None]
            if name in GASES:
                fill(model.concentration, series[0] + anomaly, specie=name)
                for key, value in {
                    "baseline_concentration": series[0],
                    "forcing_reference_concentration": series[0],
                    "tropospheric_adjustment": TROPOSPHERIC_ADJUSTMENT[name],
                }.items():
                    fill(model.species_configs[key], value, specie=name)
            else:
                fill(model.forcing, anomaly, specie=name)
        # The paper gives no climate parameters. The first heat transfer is fitted to its total.
        fill(model.climate_configs["ocean_heat_capacity"], [3, 10, 80])
        fill(model.climate_configs["ocean_heat_transfer"], [1.011, 2.5, 0.5])
        fill(model.climate_configs["deep_ocean_efficacy"], 1)
        for state in (model.temperature, model.cumulative_emissions, model.airborne_emissions):
            initialise(state, 0)
        model.run(progress=False)
        return model.temperature.isel(config=0, layer=0).to_numpy()

    def runs(self, active: np.ndarray) -> xr.Dataset:
        """The warming of these coalitions, in the standard layout."""
        warming = (self.temperature(active) - self.baseline).T
        coords = {
            "factors": self.factors,
            "active": (("run", "factors"), active),
            "year": self.inputs.index.to_numpy(),
        }
        return xr.Dataset({"warming": (("run", "year"), warming, WARMING_ATTRS)}, coords)

    def warming(self, coalition: frozenset[str]) -> xr.DataArray:
        """The model's state, for `sample(statistic=overshoot)`."""
        active = np.array([[name in coalition for name in self.factors]])
        return self.runs(active)["warming"].isel(run=0)

    def __call__(self, coalition: frozenset[str]) -> xr.DataArray:
        return overshoot(self.warming(coalition).to_dataset())

    def series(self, budget: int) -> xr.Dataset:
        runs = self.runs(xshapley.plan(self.factors, budget).to_numpy())
        title = f"Warming under SSP5-8.5, for {budget} coalitions of 14 forcing agents"
        return runs.assign_attrs(title=title, source=SOURCE)

    def table(self) -> xr.Dataset:
        n = len(self.factors)
        active = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
        batches = [self.runs(rows) for rows in np.split(active, 2**n // BATCH)]
        title = "Overshoot of 2 K under SSP5-8.5, for every coalition of 14 forcing agents"
        table = overshoot(xr.concat(batches, "run")).to_dataset()
        return table.assign_attrs(title=title, source=SOURCE)


def save(runs: xr.Dataset, path: str) -> None:
    runs.to_netcdf(path, encoding={name: {"zlib": True} for name in [*runs, "active"]})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("inputs", help="CSV: a column `year`, and a column per factor")
    parser.add_argument("--budget", type=int, default=30)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--table", help="write every coalition's overshoot to this NetCDF file")
    instead.add_argument("--series", help="write the warming of a plan's runs to this NetCDF file")
    args = parser.parse_args()
    model = Overshoot(args.inputs)
    if args.table:
        save(table := model.table(), args.table)
        result = xshapley.attribute(table)
    elif args.series:
        save(runs := model.series(args.budget), args.series)
        result = xshapley.estimate(runs, statistic=overshoot)
    else:
        result = xshapley.sample(
            model.warming, model.factors, budget=args.budget, seed=0, statistic=overshoot
        )
    print(result.to_dataframe().round(4))


if __name__ == "__main__":
    main()
