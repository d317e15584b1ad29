"""Plan, run, estimate, suggest, run: the loop for a model that Python cannot call.

    python examples/supercomputer_loop.py FOLDER

The embedded table of FaIR stands in for the supercomputer.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xshapley

TABLE = xshapley.datasets.fair()
FACTORS = TABLE["factors"].values.tolist()


def run_jobs(jobs: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Yours would submit a job per row, and wait. Returns the rows with their output's path."""
    numbers = jobs[FACTORS].to_numpy() @ 2 ** np.arange(len(FACTORS))
    for number in numbers:
        output = TABLE["overshoot"].isel(run=number).reset_coords(drop=True)
        output.to_netcdf(folder / f"job{number}.nc")
    return jobs.assign(path=[f"job{number}.nc" for number in numbers])


def main(folder: Path, tolerance: float = 0.1) -> xr.Dataset:
    folder.mkdir(parents=True, exist_ok=True)
    manifest = run_jobs(xshapley.plan(FACTORS, budget=30), folder)
    while True:
        manifest.to_csv(folder / "runs.csv", index=False)
        runs = xshapley.open_runs(folder / "runs.csv")
        est = runs.shapley.estimate().compute()
        worst = float(est["overshoot_stderr"].max())
        print(f"{len(manifest)} runs: the largest standard error is {worst:.2g} degree-years")
        if worst <= tolerance:
            return est
        manifest = pd.concat([manifest, run_jobs(runs.shapley.suggest(24), folder)])


if __name__ == "__main__":
    print(main(Path(sys.argv[1])).to_dataframe().round(2))
