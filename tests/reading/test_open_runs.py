import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import LAT, assert_expected, expected, model_run, nothing_computes, table, write_runs

from xshapley import DesignError, MismatchError, open_runs
from xshapley.reading.backend import StoredArray

KEYS = {(): (0, 0), ("co2",): (1, 0), ("ice",): (0, 1), ("co2", "ice"): (1, 1)}


def moved(run, **coords):
    return run.assign_coords({k: run[k].copy(data=values) for k, values in coords.items()})


def with_attrs(run, name, **attrs):
    run[name].attrs = run[name].attrs | attrs
    return run


def test_every_kind_of_source(tmp_path):
    pattern = write_runs(tmp_path / "my [runs]")
    paths = {key: pattern.format(co2=a, ice=b) for key, (a, b) in KEYS.items()}
    frame = pd.DataFrame(table(2), columns=["co2", "ice"]).assign(path=list(paths.values()))
    frame.to_csv(tmp_path / "runs.csv")
    datasets = {key: model_run(*on) for key, on in KEYS.items()}
    tree = xr.DataTree.from_dict({f"r{i}": run for i, run in enumerate(datasets.values())})
    nodes = dict(zip(KEYS, tree.children.values(), strict=True))
    for source in (pattern, paths, frame, tmp_path / "runs.csv", datasets, nodes):
        with nothing_computes():
            runs = open_runs(source)
        assert runs["tas"].chunks and runs["active"].dims == ("run", "factors")
        assert_expected(runs)
        assert_allclose(runs["tas"].shapley.attribute()[:, 0], expected())


def test_no_field_is_read(tmp_path, monkeypatch):
    pattern, read = write_runs(tmp_path), []
    original = StoredArray.__getitem__
    monkeypatch.setattr(
        StoredArray, "__getitem__", lambda s, key: read.append(s.name) or original(s, key)
    )
    runs = open_runs(pattern, time="mean", chunks={"lat": 2, "run": 2})
    assert runs["tas"].chunks[:2] == ((2, 2), (2, 2, 1))
    assert "/tas" not in read
    assert_expected(runs)
    assert "/tas" in read


@pytest.mark.parametrize(
    "change",
    [
        lambda run: moved(run, lat=run.lat.values.astype("f4"), lon=run.lon.values.astype("f4")),
        lambda run: moved(run, lat=run.lat.values + 1e-9),
        lambda run: run.isel(lat=slice(None, None, -1)),
        lambda run: moved(run, lon=((run.lon.values + 180) % 360 - 180).astype("f4")).sortby("lon"),
        lambda run: run.transpose("lon", "time", "lat"),
        lambda run: run.rename(lat="latitude", lon="longitude"),
        lambda run: with_attrs(run, "tas", units="kelvin"),
        lambda run: with_attrs(
            moved(run, time=24 * (run.time.values + 365)),
            "time",
            units="hours since 1999-01-01",
            calendar="365_day",
        ),
    ],
)
def test_the_same_in_another_form(change, tmp_path):
    runs = open_runs(write_runs(tmp_path, change))
    assert_array_equal(runs.lon, model_run().lon)
    assert_expected(runs)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda run: moved(run, lat=run.lat.values + 0.01), "'lat' has.*Regrid"),
        (lambda run: run.isel(lon=slice(5)), "'lon' has 5"),
        (lambda run: run.isel(lon=0), "dimensions"),
        (lambda run: run.drop_vars("lat"), "only one of them has a coordinate"),
        (lambda run: with_attrs(run, "tas", units="m"), "'m', not 'K'.*units="),
        (lambda run: run.assign(tas=(run.tas.dims, run.tas.values)), "None, not 'K'"),
        (lambda run: run.isel(time=slice(2)), 'time="mean".*time="position".*calendar='),
        (lambda run: moved(run, time=run.time.values + 3650), "2010"),
        (lambda run: with_attrs(run, "time", calendar="360_day"), "360_day"),
        (lambda run: run.isel(time=slice(0)), "no values"),
    ],
)
def test_what_cannot_be_compared_is_refused_by_name(change, message, tmp_path):
    with pytest.raises(MismatchError, match=rf"- co2\+ice.*{message}"):
        open_runs(write_runs(tmp_path, change))


@pytest.mark.parametrize(
    "describe",
    [
        lambda run, v: run.assign_coords(height=((), 2.0 + 8 * v, {"positive": "up"})),
        lambda run, v: run.assign(
            where=(("lat", "lon"), np.full((5, 6), v * 1.0), LAT | {"standard_name": "latitude"})
        ),
        lambda run, v: run.expand_dims(plev=[850.0 * 100**v]),
        lambda run, v: run.expand_dims(lev=[1]).assign(hyam=("lev", [0.1 + v])),
        lambda run, v: run.assign(pole=((), 0, {"grid_mapping_name": "x", "latitude": 39.0 + v})),
    ],
)
def test_other_heights_meshes_and_projections(describe, tmp_path):
    assert_expected(open_runs(write_runs(tmp_path / "a", every=lambda run, *_: describe(run, 0))))
    with pytest.raises(MismatchError, match=r"co2\+ice.*grid differs"):
        open_runs(write_runs(tmp_path / "b", every=lambda run, a, b: describe(run, a * b)))


def test_one_error_lists_everything(tmp_path):
    pattern = write_runs(
        tmp_path, lambda run: with_attrs(run.isel(lat=slice(4)), "tas", units="Pa")
    )
    (tmp_path / "co2-1_ice-0.nc").write_bytes(b"")
    with pytest.raises(MismatchError) as error:
        open_runs(pattern)
    for part in ("co2-1_ice-0.nc cannot be read (it is empty)", "Pa", "'lat'"):
        assert part in str(error.value)


@pytest.mark.parametrize(
    "form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"]
)
@pytest.mark.parametrize("unlimited", [(), ("time",)])
def test_truncated_files(form, unlimited, tmp_path):
    pattern, path = write_runs(tmp_path), tmp_path / "co2-1_ice-1.nc"
    model_run(1, 1).to_netcdf(path, format=form, unlimited_dims=unlimited, engine="netcdf4")
    assert_expected(open_runs(pattern))
    whole = path.read_bytes()
    for length in (len(whole) - 4, 40):
        path.unlink()
        path.write_bytes(whole[:length])
        with pytest.raises(MismatchError, match=r"co2-1_ice-1\.nc cannot be read"):
            open_runs(pattern)


def test_a_run_that_was_made_again_is_read_anew(tmp_path):
    pattern, path = write_runs(tmp_path, lambda run: model_run()), tmp_path / "co2-1_ice-1.nc"
    with xr.open_dataset(path):
        earlier = open_runs(pattern)
        assert (earlier.shapley.total()["tas"] == 0).all()
        model_run(1, 1).to_netcdf(tmp_path / "new")
        (tmp_path / "new").replace(path)
        assert_expected(open_runs(pattern))


def test_absent_and_shared_files(tmp_path):
    path = write_runs(tmp_path).format(co2=0, ice=0)
    (tmp_path / "link.nc").symlink_to(path)
    with pytest.raises(MismatchError, match=r"gone\.nc does not exist"):
        open_runs({(): path, "co2": tmp_path / "gone.nc"})
    with pytest.raises(MismatchError, match="listed more than once"):
        open_runs({(): path, "co2": tmp_path / "link.nc"})
    with pytest.raises(DesignError, match="no file matches"):
        open_runs(tmp_path / "x{co2}.nc")


@pytest.mark.parametrize(("fill", "attrs"), [(9.96921e36, {}), (-999.0, {"missing_value": -999.0})])
@pytest.mark.parametrize("options", [{}, {"time": "mean"}, {"preprocess": lambda ds: ds / 1}])
def test_fill_values_and_moving_coasts(fill, attrs, options, tmp_path):
    pattern = write_runs(tmp_path)
    with netCDF4.Dataset(tmp_path / "co2-0_ice-1.nc", "a") as file:
        file["tas"].delncattr("_FillValue")
        file["tas"][:, 1, 2] = fill
        file["tas"].setncatts(attrs)
    gaps = open_runs(pattern, **options).shapley.attribute()["tas"].isnull()
    assert gaps[..., 1, 2].all() and gaps.mean() == 1 / 30


def test_packing_is_decoded_and_not_inherited(tmp_path):
    def pack(run, co2, ice):
        scale = 0.001 * (1 + co2 + 2 * ice)
        run["tas"].encoding = {
            "dtype": "i2",
            "scale_factor": scale,
            "add_offset": 280.0,
            "_FillValue": -32768,
        }
        return run

    open_runs(write_runs(tmp_path, every=pack)).shapley.attribute().to_netcdf(tmp_path / "out.nc")
    assert_allclose(xr.load_dataset(tmp_path / "out.nc")["tas"][:, 0], expected(), atol=0.004)


def test_integers_constants_passengers_and_a_factor_named_like_a_variable(tmp_path):
    def add(run, co2, ice):
        run["days"] = ("lat", np.full(5, 9 - 4 * ice, "u1"), {"units": "days"})
        run["co2"] = ((), 280.0 * (1 + co2))
        run["orog"] = ("lat", np.arange(5.0))
        run["gw"] = ("lat", np.arange(5.0))
        return (
            run.assign(note="text")
            .assign_coords(case=f"c{co2}{ice}")
            .assign_attrs(case=co2, model="m")
        )

    runs = open_runs(write_runs(tmp_path, every=add))
    phi = runs.shapley.attribute()
    assert_allclose(phi["days"][:, 0], [0, -4])
    assert_allclose(runs["co2"].shapley.attribute(), [280, 0])
    assert (phi["orog"] == 0).all() and phi["note"] == "text"
    assert_array_equal(phi["gw"], np.arange(5))
    assert "case" not in {*phi.coords, *phi.attrs} and phi.attrs["model"] == "m"
    asked = open_runs(tmp_path / "co2-{co2}_ice-{ice}.nc", variables="gw").shapley.attribute()
    assert (asked["gw"] == 0).all() and "tas" not in asked


def test_a_variable_that_some_runs_lack(tmp_path):
    pattern = write_runs(
        tmp_path, every=lambda run, a, b: run if a and b else run.assign(pr=run.tas)
    )
    with pytest.warns(UserWarning, match=r"'pr' is left out.*co2\+ice"):
        assert list(open_runs(pattern)) == ["tas"]
    with pytest.raises(MismatchError, match=r"co2\+ice.*no variable 'pr'"):
        open_runs(pattern, variables=["pr"])


def test_time_mean_is_weighted_by_the_bounds(tmp_path):
    def uneven(run):
        run["tas"] += xr.DataArray(np.array([3, 0, -1], "f4"), dims="time")
        run["span"] = (("time", "nv"), [[0.0, 10], [10, 50], [50, 80]])
        return with_attrs(run, "time", bounds="span", units="days since 2500-01-01")

    runs = open_runs(write_runs(tmp_path, uneven), time="mean")
    assert "time" not in runs.dims and runs["tas"].dtype == "f4"
    assert runs["tas"].attrs["cell_methods"] == "time: mean"
    assert_expected(runs)


def test_time_by_position_and_by_calendar(tmp_path):
    later = write_runs(
        tmp_path / "a", lambda run: moved(run, time=run.time.values + 3650).isel(time=[0, 1])
    )
    with pytest.warns(UserWarning, match="first 2 steps"):
        assert_expected(open_runs(later, time="position"))
    monthly = write_runs(tmp_path / "b", lambda run: moved(run, time=[15.0, 45, 75]))
    with pytest.raises(MismatchError, match="30 days long"):
        open_runs(monthly, time="position")

    def undeclared(run):
        del run["time"].attrs["calendar"]
        return run

    with pytest.raises(MismatchError, match="no calendar declared"):
        open_runs(pattern := write_runs(tmp_path / "c", undeclared))
    assert_expected(open_runs(pattern, calendar="noleap"))


@pytest.mark.parametrize(
    ("units", "calendar", "start"),
    [
        ("days since 0001-01-01", "360_day", 0),
        ("months since 1850-01-01", "standard", 0),
        ("months since 1850-01-01", "360_day", 0),
        ("days since 0000-01-01", "standard", 0),
        ("days since 0000-01-01", "noleap", 0),
        ("days since 1950-01-01", "noleap", -21000 * 365),
        ("days since 1950-01-01", "proleptic_gregorian", -21000 * 365),
        ("years BP", "none", 21000),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_palaeo_times_open_and_write(units, calendar, start, tmp_path):
    def retime(run, *_):
        return with_attrs(
            moved(run, time=start + np.arange(3.0)), "time", units=units, calendar=calendar
        )

    runs = open_runs(write_runs(tmp_path, every=retime))
    assert_expected(runs)
    runs.shapley.attribute().to_netcdf(tmp_path / "out.nc")
    time = xr.load_dataset(tmp_path / "out.nc", decode_times=False).time
    step = 30 if (units[:6], time.units[:4]) == ("months", "days") else 1
    assert_allclose(time, start + step * np.arange(3))


def test_runs_in_several_files(tmp_path):
    for co2, ice in KEYS.values():
        run = model_run(co2, ice, 4).assign_coords(height=2.0)
        wind = run.rename(tas="ua").assign_coords(height=10.0).isel(lat=slice(None, None, -1))
        for name, part in {
            "tas_b": run.isel(time=[0, 1]),
            "tas_a": run.isel(time=[2, 3]),
            "ua": wind,
        }.items():
            part.to_netcdf(tmp_path / f"{co2}{ice}_{name}.nc")
    for source in (
        tmp_path / "{co2}{ice}_*.nc",
        {k: tmp_path / f"{a}{b}_*" for k, (a, b) in KEYS.items()},
    ):
        runs = open_runs(source)
        assert runs.time.dt.year.values.tolist() == [2000, 2001, 2002, 2003]
        assert_expected(runs)
        assert_array_equal(runs["ua"], runs["tas"])
    model_run(1, 1, 4).isel(time=[1, 2]).to_netcdf(tmp_path / "11_tas_old.nc")
    with pytest.raises(MismatchError, match="overlap in time"):
        open_runs(tmp_path / "{co2}{ice}_*.nc")


def test_a_run_that_crosses_the_year_2262():
    run = with_attrs(model_run(steps=6), "time", units="days since 2258-01-01", calendar="standard")
    parts = [run.isel(time=slice(3)), run.isel(time=slice(3, None))]
    runs = open_runs({(): parts, "co2": run})
    assert runs.time.dt.year.values.tolist() == list(range(2258, 2264))


def test_a_missing_decade_is_not_averaged_over(tmp_path):
    parts = [model_run(1, 0, 9).isel(time=steps) for steps in ([0, 1, 2], [6, 7, 8])]
    with pytest.warns(UserWarning, match="gap in time"):
        open_runs({(): model_run(steps=9), "co2": parts}, time="mean")


def test_zarr_and_groups(tmp_path):
    pytest.importorskip("zarr")
    for co2, ice in KEYS.values():
        model_run(co2, ice).to_zarr(tmp_path / f"{co2}-{ice}.zarr", consolidated=False)
        model_run(co2, ice).to_netcdf(
            tmp_path / "all.nc", "a" if co2 or ice else "w", group=f"g{co2}{ice}"
        )
    assert_expected(open_runs(tmp_path / "{co2}-{ice}.zarr"))
    with xr.open_datatree(tmp_path / "all.nc") as tree:
        assert_expected(open_runs({key: tree[f"g{a}{b}"] for key, (a, b) in KEYS.items()}))


def test_members_and_levels(tmp_path):
    for co2, on in {"280": 0, "400": 1, "560": 9}.items():
        for ice in ("NONSAL", "SAL"):
            for member, offset in enumerate([0] if on else [-1, 0, 1]):
                run = model_run(on, ice == "SAL")
                run["tas"] += offset
                run.to_netcdf(tmp_path / f"E{co2}_{ice}_r{member}.nc")
    pattern = tmp_path / "E{co2}_{ice}_r{member}.nc"
    with pytest.raises(DesignError, match=r"(?s)280, 400, 560.*levels=.*NONSAL, SAL"):
        open_runs(pattern)
    levels = {"co2": (280, 400.0), "ice": ("NONSAL", "SAL")}
    runs = open_runs(pattern, levels=levels)
    assert runs["member"].values.tolist() == list("01200120")
    assert_expected(runs)
    with pytest.raises(DesignError, match="no run has 'co2' at 410"):
        open_runs(pattern, levels=levels | {"co2": (280, 410)})


def test_an_ensemble_in_a_mapping_must_say_so():
    members = [model_run(0, 0), model_run(0, 0)]
    with pytest.raises(MismatchError, match="members of an ensemble"):
        open_runs({(): members, "co2": model_run(1, 0)})
    assert open_runs({(): dict(enumerate(members)), "co2": model_run(1, 0)}).sizes["run"] == 3


def test_awkward_factor_names(tmp_path):
    factors = ["CO₂ + $x$", "=a/b", "lat", "run", "active", "factors"]
    runs = open_runs({(): model_run()} | {(name,): model_run(1) for name in factors})
    runs.to_netcdf(tmp_path / "runs.nc")
    back = xr.load_dataset(tmp_path / "runs.nc")
    for ds in (back, runs["tas"]):
        assert list(ds.shapley.attribute("one-at-a-time").factors) == factors


@pytest.mark.skipif(sys.platform == "win32", reason="no limit to set")
def test_more_files_than_may_be_open(tmp_path):
    model_run(steps=1).to_netcdf(tmp_path / "template", format="NETCDF3_CLASSIC")
    for row in table(9).astype(int):
        (tmp_path / f"{'_'.join(map(str, row))}.nc").write_bytes(
            (tmp_path / "template").read_bytes()
        )
    pattern = Path(tmp_path, "_".join(f"{{f{i}}}" for i in range(9)) + ".nc")
    code = (
        "import resource, xshapley; resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256));"
        f"assert (xshapley.open_runs({str(pattern)!r}).shapley.attribute().tas == 0).all()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
