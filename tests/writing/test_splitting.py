"""A written file says what it holds, split or not, and comes back as the result that it was."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support import experiment, model_run, write_runs

import xshapley
from xshapley.reading.written import open_result
from xshapley.writing.rejoining import rejoined

either_form = pytest.mark.parametrize("split", [False, True], ids=["whole", "split"])


def written(tmp_path, change, split, **opening):
    """The netCDF library's view of the result of runs with this change."""
    pattern = write_runs(tmp_path, every=lambda run, *_: change(run))
    source = pattern
    if opening:
        paths = {(): pattern.format(co2=0, ice=0), ("co2",): pattern.format(co2=1, ice=0)}
        source = {on: xr.load_dataset(path, **opening) for on, path in paths.items()}
    xshapley.write(xshapley.open_runs(source).shapley.attribute(), tmp_path / "out.nc", split)
    return netCDF4.Dataset(tmp_path / "out.nc")


@either_form
@pytest.mark.parametrize("opening", [{}, {"decode_coords": "all"}], ids=["files", "datasets"])
def test_links_between_variables_reach_the_file(tmp_path, split, opening):
    def on_levels(run):
        run = run.expand_dims(lev=[0.9, 0.5])
        terms = "p0: p0 lev: lev"
        run["lev"].attrs = {"standard_name": "atmosphere_ln_pressure_coordinate"}
        run["lev"].attrs["formula_terms"] = terms
        run["lat"].attrs["bounds"] = "edges"
        run["tas"].attrs |= {"cell_measures": "area: size", "grid_mapping": "crs"}
        return run.assign(
            p0=((), 1e5, {"units": "Pa"}),
            edges=(("lat", "two"), run["lat"].values[:, None] + [-10, 10]),
            size=(("lat", "lon"), np.ones((5, 6)), {"units": "m2"}),
            crs=((), 0, {"grid_mapping_name": "latitude_longitude"}),
        )

    with written(tmp_path, on_levels, split, **opening) as file:
        field = file["tas_co2" if split else "tas"]
        assert (field.cell_measures, field.grid_mapping) == ("area: size", "crs")
        assert file["lev"].formula_terms == "p0: p0 lev: lev"
        assert file["lat"].bounds == "edges"
        assert {"p0", "edges", "size", "crs"} <= set(file.variables)


@either_form
@pytest.mark.parametrize("opening", [{}, {"mask_and_scale": True}], ids=["files", "datasets"])
@pytest.mark.parametrize(
    "limits", [{"valid_range": np.int16([0, 9000])}, {"valid_max": np.int16(9000)}]
)
def test_no_reader_masks_what_was_packed(tmp_path, split, opening, limits):
    attrs = {"standard_name": "cell_area", "units": "m2", "scale_factor": 1e6, **limits}
    area = (("lat", "lon"), np.full((5, 6), 700, "i2"), attrs)
    with written(tmp_path, lambda run: run.assign(area=area), split, **opening) as file:
        np.testing.assert_allclose(np.ma.filled(file["area"][:], np.nan), 7e8)


@pytest.mark.parametrize("scalar", [{}, {"height": ((), 2.0, {"units": "m", "positive": "up"})}])
def test_split_places_a_rotated_grid(tmp_path, scalar):
    def rotated(run):
        run = run.rename(lat="rlat", lon="rlon").assign_coords(scalar)
        run["rlat"] = ("rlat", np.arange(5.0), {"standard_name": "grid_latitude"})
        run["rlon"] = ("rlon", np.arange(6.0), {"standard_name": "grid_longitude"})
        run["tas"].attrs["grid_mapping"] = "pole"
        pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
        return run.assign(pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}))

    with written(tmp_path, rotated, split=True) as file:
        assert set(file["tas_ice"].coordinates.split()) == {"lat", "lon", *scalar}
        assert (file["lat"][0, 0], file["lon"][0, 0]) == pytest.approx((50, 10))


@pytest.mark.parametrize(
    ("methods", "is_valid"),
    [
        ("area: mean time: maximum (interval: 1 hr)", True),
        ("depth: mean", True),
        ("lat: lon: mean", True),
        ("nsteps: mean", False),
    ],
)
def test_split_keeps_the_cell_methods_that_cf_allows(tmp_path, methods, is_valid):
    def change(run):
        return run.assign(tas=run["tas"].assign_attrs(cell_methods=methods))

    with written(tmp_path, change, split=True) as file:
        key = "cell_methods" if is_valid else "original_cell_methods"
        assert file["tas_co2"].getncattr(key) == methods


def noisy_runs():
    values = np.random.default_rng(0).random((8, 4, 3))
    return experiment(values, factors=["é/1", "e 1", "stderr"], dims=["member", "x"])


RESULTS = {
    "total": lambda runs: runs.shapley.attribute("one-at-a-time", residual=True, total=True),
    "errors": lambda runs: runs.shapley.estimate("member"),
    "dividends": lambda runs: runs.shapley.dividends(),
}


@either_form
@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("analyse", RESULTS.values(), ids=RESULTS)
def test_a_result_comes_back(tmp_path, analyse, split, name):
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    result = analyse(noisy_runs())
    xshapley.write(result, tmp_path / name, split)
    back = open_result(tmp_path / name)
    xr.testing.assert_equal(back, result)
    for key, variable in result.variables.items():
        assert back[key].attrs.keys() >= variable.attrs.keys()
    assert back.shapley.table().equals(result.shapley.table())


def test_some_of_the_factors_come_back_and_a_lost_piece_is_named(tmp_path):
    runs = xr.concat([model_run(*on) for on in np.ndindex(2, 2)], "run")
    runs = runs.assign_coords(
        co2=("run", [False, False, True, True]), ice=("run", [False, True] * 2)
    )
    result = runs.assign(ts=2 * runs["tas"]).shapley.attribute()
    xshapley.write(result, tmp_path / "out.nc", split=True)
    split = xr.load_dataset(tmp_path / "out.nc", decode_times=False)
    xr.testing.assert_equal(rejoined(split[["ts_ice"]]), result[["ts"]].sel(factors=["ice"]))
    with pytest.raises(ValueError, match="lacks ts of ice"):
        rejoined(split.drop_vars("ts_ice"))


def test_what_the_first_release_split_comes_back():
    stored = Path(__file__).parents[1] / "released" / "0.1.0"
    whole, split = (open_result(stored / name) for name in ("estimate.nc", "estimate-split.nc"))
    xr.testing.assert_equal(split.transpose(*whole.dims), whole.transpose(*whole.dims))
