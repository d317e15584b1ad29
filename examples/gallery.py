"""Draw the manual's gallery: `python examples/gallery.py docs/images`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

import xshapley


def spin_up() -> Figure:
    years = pd.read_csv(Path(__file__).with_name("plasim_spinup.csv"))
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    labels = {"tas": "global mean temperature (K)", "toa": "net radiation at the top (W m-2)"}
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        ax.plot(years.pivot(index="year", columns="run", values=name), linewidth=1)
        ax.axvspan(years.year.max() - 4.5, years.year.max() + 0.5, color="0.92")
        ax.set(xlabel="model year (shaded: kept)", ylabel=label)
    return figure


def figures() -> Iterator[tuple[str, Figure]]:
    runs = xshapley.datasets.plasim()
    est = runs.shapley.estimate(replicates="time")
    yield "temperature", est.shapley.plot("tas")
    yield "wind", est.shapley.plot(("ua", "va"), stipple=False)

    pairs = runs.mean("time", keep_attrs=True).shapley.interactions()
    polar = {"projection": ccrs.Orthographic(0, 75), "coastlines": runs["land"]}
    yield "interactions", pairs.shapley.plot("tas", **polar)
    daily = est.assign(pr=est["pr"] * 86400, pr_stderr=est["pr_stderr"] * 86400)
    daily["pr"].attrs = est["pr"].attrs | {"units": "mm/day"}
    yield "precipitation", daily.shapley.plot("pr", cmap="BrBG", shared_scale=False)
    yield "dominant", est.shapley.plot.dominant("tas")
    yield "zonal", est.shapley.plot.zonal("tas")

    arctic = runs[["tas"]].sel(lat=slice(90, 60)).weighted(runs["gw"])
    means = arctic.mean(["lat", "lon"], keep_attrs=True)
    yield "bars", means.shapley.estimate(replicates="time").shapley.plot.bars(waterfall=True)
    yield "spinup", spin_up()


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures():
        figure.savefig(folder / f"{name}.png", dpi=100)
        plt.close(figure)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
