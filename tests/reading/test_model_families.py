"""Small files in the manner of real models and tools, with answers known by construction.

Each builder gives the files of the run in which the one factor is off (0) or on (1). Unless a test
expects a warning, there must be none.
"""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xshapley import DesignError, MismatchError, open_runs

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("here")]

DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31.0])
EDGES = np.r_[0, DAYS.cumsum()]
# The effect in each month, and its mean over a year.
MONTHS = np.arange(1.0, 13)
YEAR = np.average(MONTHS, weights=DAYS)

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
LAT, LON = np.arange(-75.0, 90, 30), np.arange(0.0, 360, 45)
REGULAR = {"lat": ("lat", LAT, NORTH), "lon": ("lon", LON, EAST)}
# A curvilinear grid whose areas no spacing gives; the effect in each cell, and its mean.
ROW, COLUMN = np.mgrid[:6, :8]
LAT2D, LON2D = -60 + 22.0 * ROW + 3 * np.sin(COLUMN), 10 + 40.0 * COLUMN + 2 * ROW
AREA, EFFECT = 1 + 3.0 * ROW + COLUMN % 3, 1.0 + ROW
MEAN = np.average(EFFECT, weights=AREA)
ONES = np.ones(AREA.shape)


def maps(series, pattern=ONES):
    return np.multiply.outer(np.asarray(series, float), pattern)


def steps(edges=EDGES, units="days since 2001-01-01", calendar="noleap", name="time"):
    """Stamped at their ends, as CESM's are."""
    attrs = {"units": units, "calendar": calendar, "bounds": f"{name}_bnds"}
    bounds = np.c_[edges[:-1], edges[1:]]
    return {name: (name, edges[1:], attrs), f"{name}_bnds": ((name, "nbnd"), bounds)}


def regular(series, time, name="y", **attrs):
    return xr.Dataset(
        {name: ((next(iter(time)), "lat", "lon"), maps(series), attrs)} | REGULAR | time
    )


def opened(builder, mesh=None, **keywords):
    for on in (0, 1):
        files = builder(on)
        for number, ds in enumerate(files if isinstance(files, list) else [files]):
            ds.to_netcdf(f"{on}_{number}.nc")
    if mesh:
        xr.Dataset(mesh).to_netcdf("mesh.nc")
    return open_runs("{factor}_*.nc", mesh="mesh.nc" if mesh else None, **keywords)


def effect(builder, regions=None, **keywords):
    means = opened(builder, **keywords).shapley.area_mean(regions)
    return means.shapley.attribute()["y"].squeeze()


# Meshes and areas


def bare(*dims, **coords):
    """Output that says nothing of its cells."""
    shape = AREA.shape if len(dims) == 2 else -1
    return lambda on: xr.Dataset({"y": (dims, on * EFFECT.reshape(shape))}, coords)


YX = ("j", "i")
RADIANS = {"units": "radian"}
ICON_GRID = {
    "clat": ("cell", np.radians(LAT2D).ravel(), RADIANS | {"standard_name": "grid_latitude"}),
    "clon": ("cell", np.radians(LON2D).ravel(), RADIANS | {"standard_name": "grid_longitude"}),
    "cell_area": ("cell", AREA.ravel(), {"standard_name": "area"}),
}
FESOM_DIAG = {
    "lat": ("nod2", LAT2D.ravel()),
    "lon": ("nod2", LON2D.ravel()),
    "nod_area": (("nz", "nod2"), [AREA.ravel(), 0 * AREA.ravel()]),
}
NEMO_MESH_MASK = {
    name: (("t", *YX), [values])
    for name, values in {
        "gphit": LAT2D,
        "glamt": LON2D,
        "e1t": AREA / EFFECT,
        "e2t": EFFECT,
    }.items()
}
ROMS_GRID = {"lat_rho": (YX, LAT2D), "lon_rho": (YX, LON2D), "pm": (YX, 1 / AREA), "pn": (YX, ONES)}
MOM_AXES = {
    "j": ("j", LAT - 10, NORTH | {"long_name": "h point nominal latitude"}),
    "i": ("i", LON - 280, EAST | {"long_name": "h point nominal longitude"}),
}
MOM_STATIC = {"geolat_t": (YX, LAT2D), "geolon_t": (YX, LON2D), "area_t": (YX, AREA), **MOM_AXES}


@pytest.mark.parametrize(
    ("builder", "mesh"),
    [
        pytest.param(bare("ncells"), ICON_GRID, id="ICON"),
        pytest.param(bare("nod2"), FESOM_DIAG, id="FESOM"),
        pytest.param(bare(*YX), NEMO_MESH_MASK, id="NEMO"),
        pytest.param(bare(*YX), ROMS_GRID, id="ROMS"),
        pytest.param(bare(*YX, **MOM_AXES), MOM_STATIC, id="MOM"),
    ],
)
def test_a_models_own_mesh_gives_the_places_and_the_areas(builder, mesh):
    found = effect(builder, {"globe": None, "north": (-180, 180, 15, 90)}, mesh=mesh)
    assert_allclose(found, [MEAN, np.average(EFFECT, weights=AREA * (LAT2D > 15))])


def test_moms_nominal_latitudes_get_a_warning():
    with pytest.warns(UserWarning, match="nominal.*mesh="):
        effect(bare(*YX, **MOM_AXES))


def test_the_rows_of_an_fv3_tile_are_no_latitudes():
    numbers = np.arange(1.0, 25)
    coords = {"grid_yt": ("grid_yt", numbers, NORTH), "grid_xt": ("grid_xt", numbers, EAST)}
    with pytest.raises(DesignError, match="mesh="):
        effect(lambda on: xr.DataArray(float(on), coords, list(coords)).to_dataset(name="y"))


def test_cice_with_other_blocks_of_land_left_out():
    def cice(on):
        def unwritten(values, where=(ROW == 0) & (2 + 2 * on > COLUMN)):
            return YX, np.where(where, 1e30, values), {"_FillValue": 1e30}

        grid = {"TLAT": LAT2D, "TLON": LON2D, "tarea": AREA, "ANGLET": 0.1}
        variables = {name: unwritten(values) for name, values in grid.items()}
        return xr.Dataset(variables | {"y": unwritten(on * EFFECT, ROW == 0)})

    assert_allclose(effect(cice), np.average(EFFECT[1:], weights=AREA[1:]))


def land_points(copies):
    lat, lon = np.meshgrid(np.arange(-55, 80, 5.0), np.arange(0, 360, 7.5))
    is_land = np.random.default_rng(0).random(lat.shape) < np.where(lat > 0, 0.8, 0.3)
    lat, lon = lat[is_land].repeat(copies), lon[is_land].repeat(copies)
    coords = {"latitude": ("land", lat, NORTH), "longitude": ("land", lon, EAST)}
    return lambda on: xr.Dataset({"y": ("land", on * lat)}, coords), lat


def test_jules_lists_the_land_cells_of_a_regular_grid():
    builder, lat = land_points(1)
    assert_allclose(effect(builder), np.average(lat, weights=np.cos(np.radians(lat))))


def test_clms_patches_share_cells_in_unknown_parts():
    with pytest.warns(UserWarning, match="unweighted"):
        effect(land_points(2)[0])


def test_a_reduced_gaussian_grid():
    sines = np.polynomial.legendre.leggauss(32)[0]
    counts = 20 + 4 * np.minimum(np.arange(32), np.arange(32)[::-1])
    sines, lon = sines.repeat(counts), np.concatenate([np.arange(n) * 360 / n for n in counts])
    coords = {"latitude": ("values", np.degrees(np.arcsin(sines))), "longitude": ("values", lon)}
    found = effect(lambda on: xr.Dataset({"y": ("values", on * sines**2)}, coords))
    assert_allclose(found, 1 / 3, rtol=0.005)


def healpix(on, order="nest"):
    crs = {"grid_mapping_name": "healpix", "healpix_nside": 2, "healpix_order": order}
    field = ("cell", on * EFFECT.ravel(), {"grid_mapping": "crs"})
    return xr.Dataset({"y": field, "crs": ((), 0, crs)})


def test_healpix():
    assert_allclose(effect(healpix), EFFECT.mean())
    with pytest.raises(MismatchError, match="healpix_order"):
        opened(lambda on: healpix(on, ["nest", "ring"][on]))


def test_no_cell_reaches_across_a_sector_that_was_cut_out():
    lon = np.r_[1:8:2, 101:108:2]
    axes = {"lat": ("lat", LAT), "lon": ("lon", lon)}
    found = effect(lambda on: xr.Dataset({"y": (("lat", "lon"), on * (COLUMN == 3) * 8.0)}, axes))
    assert_allclose(found, 1)


@pytest.mark.parametrize(
    ("name", "labels", "attrs"),
    [
        ("reachID", [701, 55, 903], {}),
        ("plev", [85e3, 5e4, 2e4], {}),
        ("depth", [5.0, 15, 30], {"positive": "down"}),
    ],
)
def test_labels_that_are_no_coordinate(name, labels, attrs):
    def run(on):
        ds = xr.Dataset({"y": ("n", np.array([10.0, 20, 30]) + on), name: ("n", labels, attrs)})
        return ds.isel(n=slice(None, None, -1 if on else 1))

    assert_allclose(opened(run).shapley.attribute()["y"], 1)


def test_ferrets_axes():
    axes = {"j": ("j", LAT, {"units": "Degrees North"}), "i": ("i", LON, {"units": "Degrees East"})}
    assert_allclose(effect(bare(*YX, **axes), {"south": (0, 360, -90, -60)}), 1)


# Time


def wrf(on):
    def file(hour):
        dims = ("Time", "south_north", "west_east")
        fields = {"XLAT": LAT2D, "XLONG": LON2D, "MAPFAC_M": ONES, "y": on * hour * ONES}
        clocks = {
            "Times": ("Time", np.array([f"2000-01-02_{hour:02}:00:00"], "S19")),
            "XTIME": (
                "Time",
                [60.0 * (hour + 24 * on)],
                {"units": f"minutes since 2000-1-{2 - on}"},
            ),
        }
        return xr.Dataset({name: (dims, [values]) for name, values in fields.items()} | clocks)

    return [file(hour) for hour in (0, 6, 12)]


def fesom(on):
    """A file a year, each counting from its own start, and stamped at each month's last step."""
    stamps = 86400 * EDGES[1:] - 2700
    return [
        regular(on * MONTHS * n, {"time": ("time", stamps, {"units": f"seconds since {year}-1-1"})})
        for n, year in enumerate((2001, 2002), 1)
    ]


def unified_model(on, start=50, started=0):
    """As iris saves it: with the lead time, in hours, since the run `started`."""
    edges = 8640 * start + 720.0 * np.arange(13)
    ds = regular(on * MONTHS, steps(edges, "hours since 1970-01-01", "360_day"))
    lead = {"units": "hours", "standard_name": "forecast_period", "bounds": "lead_bnds"}
    return ds.assign(lead_bnds=ds["time_bnds"].variable - 8640 * started).assign_coords(
        forecast_period=("time", edges[1:] - 8640 * started, lead),
        season_year=("time", np.full(12, 1970 + start)),
    )


def two_time_axes(on):
    halves = steps(np.arange(5) * 182.5, name="time_0")
    return regular([0, 0], steps(np.arange(3) * 365.0), "other").merge(
        regular(on * MONTHS[:4], halves)
    )


def era5(on):
    """Monthly means of instants come in one file, and of accumulations in another."""

    def stream(name, hour):
        stamps = (86400 * EDGES[:-1] + 3600 * hour).astype(int)
        time = {"valid_time": ("valid_time", stamps, {"units": "seconds since 1970-01-01"})}
        ds = regular(on * MONTHS, time, name)
        return ds.assign_coords(number=0, expver=("valid_time", [f"000{1 + 4 * on}"] * 12))

    return [stream("t2m", 0), stream("y", 6)]


def ncra(on, month=6):
    """`ncra` averages the bounds too, so a year's mean has those of a month."""
    return [regular([on * n], steps(365 * n + EDGES[month : month + 2])) for n in (1, 2, 3)]


def cesm_series(on, differ=0):
    """A file for each variable, and each with the greenhouse gases."""
    return [
        regular(on * MONTHS, steps(), name).assign(co2vmr=("time", np.full(12, 1.0 + on + change)))
        for name, change in {"PRECT": 0, "y": differ}.items()
    ]


def old_gfdl(on):
    ds = regular(on * np.arange(3), steps(365.0 * np.arange(1000, 1004), "days since 0001-01-01"))
    ds["time"].attrs["calendar_type"] = ds["time"].attrs.pop("calendar").upper()
    return ds


def ncl(on):
    return regular(on * MONTHS, {"time": ("time", 200100 + MONTHS, {"units": "YYYYMM"})})


@pytest.mark.parametrize(
    ("builder", "keywords", "expected"),
    [
        (wrf, {"time": "mean"}, 6),
        (fesom, {"time": "yearly"}, [YEAR, 2 * YEAR]),
        (lambda on: unified_model(on, started=45 * on), {}, MONTHS),
        (lambda on: unified_model(on, start=50 + 100 * on), {"time": "position"}, MONTHS),
        (unified_model, {"time": "mean"}, 6.5),
        (two_time_axes, {"time": "mean"}, 2.5),
        (two_time_axes, {"period": (2002, 2002), "variables": "y"}, [3, 4]),
        (era5, {}, MONTHS),
        (ncra, {"time": "yearly"}, [1, 2, 3]),
        (old_gfdl, {"period": (1002, 1003)}, [1, 2]),
        (ncl, {"time": "mean", "period": (2001, 2001)}, YEAR),
    ],
)
def test_time(builder, keywords, expected):
    assert_allclose(effect(builder, **keywords), expected)


def test_what_each_of_cesms_files_repeats_counts_once():
    phi = opened(cesm_series, time="mean").shapley.attribute()
    assert_allclose([phi["co2vmr"].mean(), phi["y"].mean()], [1, YEAR])
    with pytest.raises(MismatchError, match="overlap in time"):
        opened(lambda on: cesm_series(on, differ=1))


def test_dates_that_may_be_off():
    def undeclared(on):
        ds = regular(np.ones(72), steps(30.0 * np.arange(1800, 1873), "days since 1850-01-01"))
        del ds["time"].attrs["calendar"]
        return ds

    def without_bounds(on):
        return regular(np.ones(12), steps(np.r_[-31, EDGES[:-1]])).drop_vars("time_bnds")

    with pytest.warns(UserWarning, match="declares no calendar"):
        opened(undeclared, period=(2001, 2001), time="mean")
    with pytest.warns(UserWarning, match="bounds are not in the file"):
        opened(without_bounds, season="JJA", time="mean")


def test_a_series_of_januaries_is_not_one_of_julys():
    with pytest.raises(MismatchError, match=r"factor.*other months"):
        opened(lambda on: ncra(on, month=6 * on), time="position")
    with pytest.warns(UserWarning, match=r"factor.*other months"):
        opened(lambda on: ncra(on, month=6 * on), time="mean")


def test_a_run_that_died_in_its_last_record():
    def died(on):
        return regular(MONTHS, steps(np.r_[EDGES[:-1], 9.969209968386869e36 if on else 365]))

    with pytest.warns(UserWarning, match=r"factor.*fill value for their time"):
        opened(died, time="mean")


# Roles and values


@pytest.mark.parametrize(
    ("name", "attrs"), [("hus", {}), ("dz", {}), ("gw", {}), ("area", {"units": "%"})]
)
def test_fields_with_the_names_of_other_models_grids(name, attrs):
    runs = opened(lambda on: regular(on * MONTHS, steps(), name, **attrs), time="mean")
    assert_allclose(runs.shapley.attribute()[name], YEAR)


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "(Code table 4.201)"},
        {"units": "degrees", "description": "wind direction at 10 m"},
        {"units": "degrees from north", "long_name": "wave direction"},
    ],
)
def test_what_cannot_be_subtracted(attrs):
    with pytest.warns(UserWarning, match="'odd' differs"):
        runs = opened(lambda on: bare("x")(on).assign(odd=("x", np.full(48, 1.0 + on), attrs)))
    assert "odd" not in runs


@pytest.mark.parametrize(
    ("key", "texts"),
    [("positive", ["down", "up"]), ("cell_methods", ["time: mean", "area: mean time: maximum"])],
)
def test_one_name_for_two_quantities(key, texts):
    with pytest.warns(UserWarning, match=r"factor.*said to be.*(up|max).*, not"):
        opened(lambda on: regular(MONTHS, steps(), **{key: texts[on]}))


def test_a_missing_value_that_was_copied_from_cdl():
    runs = opened(lambda on: xr.Dataset({"y": ("x", [on, -9999.0], {"missing_value": "-9999.f"})}))
    assert_allclose(runs.shapley.attribute()["y"], [[1, np.nan]])


def test_conversions_heed_what_a_field_is():
    def run(long_name, units):
        return lambda on: xr.Dataset(
            {"y": ((), 1.0 * on, {"long_name": long_name, "units": units})}
        )

    assert opened(run("diurnal range", "degC"), units={"y": "K"})["y"].values.tolist() == [0, 1]
    with pytest.raises(MismatchError, match="do not convert"):
        opened(run("gross primary production", "kg m-2 s-1"), units={"y": "mm/day"})
