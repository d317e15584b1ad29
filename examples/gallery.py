"""Draw the manual's gallery: `python examples/gallery.py docs/images`."""

import io
import sys
from collections.abc import Iterator
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import xshapley

LABELS = {"co2": "CO₂", "orography": "Orography", "orbit": "Orbit", "solar": "Sun"}
# Sharp on a screen at the width of a page of the manual.
DPI = 160


def spin_up() -> Figure:
    years = pd.read_csv(Path(__file__).with_name("plasim_spinup.csv"))
    labels = {"tas": "Global mean temperature (K)", "toa": "Net radiation at the top (W m⁻²)"}
    with plt.rc_context({"font.size": 8}):
        figure, axes = plt.subplots(1, 2, figsize=(7.08, 2.4), layout="constrained")
        for ax, (name, label) in zip(axes, labels.items(), strict=True):
            by_run = years.pivot(index="year", columns="run", values=name)
            ax.plot(by_run, color="#0072B2", alpha=0.6, linewidth=0.9)
            ax.axvspan(years.year.max() - 4.5, years.year.max() + 0.5, color="0.92")
            ax.set(xlabel="Model year (shaded: kept)", ylabel=label)
            ax.spines[["top", "right"]].set_visible(False)
    return figure


def figures() -> Iterator[tuple[str, Figure]]:
    runs = xshapley.datasets.plasim()
    est = runs.shapley.estimate(replicates="time", total=True)
    plot = est.shapley.plot
    yield "temperature", plot("tas", labels=LABELS)
    yield "wind", plot(("ua", "va"), labels=LABELS)

    rain = (86400 * runs["pr"]).assign_attrs(runs["pr"].attrs, units="mm day-1")
    monsoons = {
        "extent": (-20, 130, -20, 45),
        "levels": [-4, -2, -1, -0.5, -0.2, 0.2, 0.5, 1, 2, 4],
    }
    daily = rain.shapley.estimate(replicates="time", total=True)
    yield "precipitation", daily.shapley.plot(labels=LABELS, **monsoons)

    some = est.sel(factors=["orography", "orbit", "total"])
    polar = {"projection": ccrs.NorthPolarStereo(), "shared_scale": False}
    yield "polar", some.shapley.plot("tas", labels=LABELS, **polar)
    yield "dominant", plot.dominant("tas", labels=LABELS, figsize=(5.5, None))
    yield "zonal", plot.zonal("tas", labels=LABELS)

    regions = {"Globe": None, "Land": runs["land"], "Arctic": (-180, 180, 66, 90)}
    means = runs[["tas"]].shapley.area_mean(regions)
    regional = means.shapley.estimate(replicates="time", total=True)
    yield "bars", regional.shapley.plot.bars(labels=LABELS)
    arctic = regional.sel(region="Arctic")
    yield "waterfall", arctic.shapley.plot.bars(labels=LABELS, waterfall=True)
    synergies = means.sel(region="Globe").shapley.estimate(replicates="time", interactions=True)
    yield "synergy", xshapley.plot.synergy(synergies, labels=LABELS)
    yield "spinup", spin_up()


def save_small(figure: Figure, path: Path) -> None:
    """With a palette, which suits discrete colours and takes a third of the bytes."""
    figure.savefig(full := io.BytesIO(), format="png", dpi=DPI)
    plt.close(figure)
    image = Image.open(full).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures():
        save_small(figure, folder / f"{name}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
