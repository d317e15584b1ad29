"""From monthly or daily files to the table in a paper, against NumPy and CDO."""

import shlex
import shutil
import subprocess
from collections import Counter
from itertools import product
from pathlib import Path

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from support import LAT, LON, experiment, mean_over_orders

import xshapley
from xshapley.cli import main
from xshapley.reading.backend import StoredArray

PATTERN = "runs/co2-{co2}_ice-{ice}/*.nc"
COMMAND = (
    f"attribute '{PATTERN}' --var pr --period -30 --season JJA --time yearly --units pr=mm/day "
    "--region Sahel=-18,40,10,20 --region land=sftlf.nc:sftlf --replicates time"
)
LAT_EDGES, LON_EDGES = (
    np.array([-90.0, -30, 9, 14, 21, 90]),
    np.array([-5.0, 15, 45, 200, 345, 355]),
)
LATS, LONS = (LAT_EDGES[1:] + LAT_EDGES[:-1]) / 2, (LON_EDGES[1:] + LON_EDGES[:-1]) / 2
AREAS = np.outer(np.diff(np.sin(np.radians(LAT_EDGES))), np.diff(LON_EDGES))
SAHEL = np.outer([0, 0, 1, 1, 0], [1, 1, 0, 0, 1])
LAND = np.random.default_rng(0).integers(0, 101, AREAS.shape).astype("f4")
# Each run's first and last year, in binary order. They differ, as those of time slices do.
YEARS = {(0, 0): (1871, 1903), (1, 0): (1990, 2021), (0, 1): (1871, 1901), (1, 1): (1985, 2018)}


def grid():
    def pairs(edges):
        return np.stack([edges[:-1], edges[1:]], axis=1)

    return xr.Dataset(
        {
            "lat_bnds": (("lat", "bnds"), pairs(LAT_EDGES)),
            "lon_bnds": (("lon", "bnds"), pairs(LON_EDGES)),
        },
        {
            "lat": ("lat", LATS, LAT | {"bounds": "lat_bnds"}),
            "lon": ("lon", LONS, LON | {"bounds": "lon_bnds"}),
        },
    )


class Run:
    """Written as two files, which part in the middle of a summer."""

    def __init__(self, co2, ice, calendar, daily, steps_per_chunk):
        first, last = YEARS[co2, ice]
        clock = {"units": f"days since {first}-01-01", "calendar": calendar}
        months = np.arange(12 * first, 12 * last + 13)
        dates = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months]
        edges = cftime.date2num(dates, **clock).astype(float)
        months = months[:-1]
        if daily:
            months, edges = months.repeat(np.diff(edges).astype(int)), np.arange(edges[-1] + 1)
        self.years, self.days = months // 12, np.diff(edges)
        self.used = (self.years > last - 30) & np.isin(months % 12, [5, 6, 7])
        weather = np.random.default_rng([co2, ice]).gamma(4, 0.25, (len(months), *AREAS.shape))
        climate = (2 + co2 - 0.4 * ice + 0.3 * co2 * ice) * (1 + months % 12)
        self.pr = (weather * climate[:, None, None] * (1 + LAND / 100) / 6e5).astype("f4")

        ds = grid().assign(
            pr=(("time", "lat", "lon"), self.pr, {"units": "kg m-2 s-1"}),
            time_bnds=(("time", "bnds"), np.stack([edges[:-1], edges[1:]], axis=1)),
            time=("time", (edges[:-1] + edges[1:]) / 2, clock | {"bounds": "time_bnds"}),
        )
        folder = Path(f"runs/co2-{co2}_ice-{ice}").resolve()
        folder.mkdir(parents=True)
        cut = int(np.searchsorted(months, 12 * (first + 20) + 6))
        self.files = {folder / "a.nc": slice(cut), folder / "b.nc": slice(cut, None)}
        encoding = {"pr": {"zlib": True, "chunksizes": (steps_per_chunk, *AREAS.shape)}}
        for path, steps in self.files.items():
            ds.isel(time=steps).to_netcdf(path, encoding=encoding)

    def summers(self):
        """By year and region, in mm/day."""
        weights = np.stack([AREAS * SAHEL, AREAS * LAND])
        means = 86400 * np.tensordot(self.pr, weights, ([1, 2], [1, 2])) / weights.sum((1, 2))
        each = (self.used & (self.years == year) for year in np.unique(self.years[self.used]))
        return np.array([np.average(means[steps], 0, self.days[steps]) for steps in each])


def write_archive(calendar="noleap", daily=False, steps_per_chunk=12):
    grid().assign(sftlf=(("lat", "lon"), LAND, {"units": "%"})).to_netcdf("sftlf.nc")
    return [Run(co2, ice, calendar, daily, steps_per_chunk) for co2, ice in YEARS]


def run(flags):
    result = CliRunner().invoke(main, shlex.split(f"{COMMAND} {flags}"), catch_exceptions=False)
    assert result.exit_code == 0 and "Warning" not in result.stderr, result.output
    return result.stdout


def written(column):
    table = pd.read_csv("table.csv").pivot(index="factor", columns="region", values=column)
    return table[["Sahel", "land"]].to_numpy()


@pytest.mark.parametrize("daily", [False, True], ids=["monthly", "daily"])
@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_against_numpy(here, calendar, daily):
    runs = write_archive(calendar, daily, steps_per_chunk=120)
    summers = np.array([each.summers() for each in runs])
    run("-o table.csv")
    assert summers.shape == (4, 30, 2)
    assert_allclose(written("value"), mean_over_orders(summers.mean(1)), rtol=1e-5)
    by_hand = experiment(summers, dims=("year", "region")).shapley.estimate("year")
    assert_allclose(written("stderr"), by_hand["y_stderr"], rtol=1e-4)


def test_the_total_in_percent(here):
    climates = np.array([each.summers().mean(0) for each in write_archive()])
    run("--relative --total -o table.csv")
    changes = [*mean_over_orders(climates), climates[3] - climates[0]]
    assert_allclose(written("value"), 100 * np.array(changes) / climates[0], rtol=1e-5)


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs CDO")
def test_against_cdo(here):
    def mean(region, each):
        years = f"-selyear,{each.years[-1] - 29}/{each.years[-1]}"
        files = " ".join(shlex.quote(str(path)) for path in each.files)
        chain = f"-timmean -fldmean {region} -yearmonmean -selmon,6/8 {years} -mergetime {files}"
        subprocess.run(shlex.split(f"cdo -s -L --double {chain} mean.nc"), check=True)
        return xr.load_dataset("mean.nc")["pr"].item()

    runs = write_archive("standard")
    # CDO joins corners by great circles, which on so coarse a grid are far from the parallels.
    for name, areas in {"all.nc": AREAS, "land.nc": AREAS * LAND}.items():
        grid().assign(cell_area=(("lat", "lon"), areas)).to_netcdf(name)
    regions = ["-setgridarea,all.nc -masklonlatbox,-18,40,10,20", "-setgridarea,land.nc"]
    climates = [[86400 * mean(region, each) for region in regions] for each in runs]
    run("-o table.csv")
    assert_allclose(written("value"), mean_over_orders(climates), rtol=1e-5)


def test_what_is_printed_is_what_is_written(here):
    write_archive()
    printed = run("--total -o table.tex")
    rows = [line for line in Path("table.tex").read_text().splitlines() if r"\pm" in line][:3]
    for row, line in zip(rows, printed.splitlines()[3:6], strict=True):
        assert row.replace(r"\pm", "±").translate(dict.fromkeys(b"$&\\")).split() == line.split()
    assert "pr (mm/day)" in printed and "JJA" in printed


def by_python():
    runs = xshapley.open_runs(PATTERN, period=-30, season="JJA", time="yearly")
    boxes = {f"to {east}": (0, east, -90, 90) for east in range(20, 360, 40)}
    runs.shapley.area_mean(boxes).shapley.estimate("time", total=True).shapley.table()


@pytest.mark.parametrize(
    ("steps_per_chunk", "make_table"),
    [
        (1, lambda: run("-o table.tex")),
        (7, lambda: run("--region globe --relative --total -o out.nc")),
        (7, by_python),
    ],
    ids=["command", "command with more", "python"],
)
def test_each_needed_chunk_is_read_once_and_no_other(
    here, monkeypatch, steps_per_chunk, make_table
):
    def counted(array, box):
        if array.name == "/pr":
            chunks = {step // steps_per_chunk for step in box[0]}
            reads.extend(product([array.file.path], chunks))
        return read(array, box)

    needed = {
        (path, step // steps_per_chunk)
        for each in write_archive(steps_per_chunk=steps_per_chunk)
        for path, steps in each.files.items()
        for step in np.flatnonzero(each.used[steps])
    }
    reads, read = [], StoredArray._read
    monkeypatch.setattr(StoredArray, "_read", counted)
    make_table()
    assert Counter(reads) == Counter(needed)
