import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import LAT, LON, experiment, nothing_computes, table

import xshapley
from xshapley.analysis.area_means import area_mean

LATS, LONS = np.arange(-75.0, 90, 30), np.arange(15.0, 360, 30)
AREAS = np.outer(np.diff(np.sin(np.radians(np.arange(-90, 91, 30)))), np.ones(12))
GRID = {"lat": ("lat", LATS, LAT), "lon": ("lon", LONS, LON)}


def runs_of(values, dims=("time", "lat", "lon")):
    return experiment(values, dims=dims).assign_coords(GRID)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def mask_of(values, **attrs):
    return xr.DataArray(values, GRID, ("lat", "lon"), attrs=attrs)


def mean_of(values, fraction=1):
    """Over the last two axes, where no run (the first axis) is missing."""
    weights = AREAS * fraction * ~np.isnan(values).any(0)
    return (np.nan_to_num(values) * weights).sum((-2, -1)) / weights.sum((-2, -1))


VALUES = noise(4, 3, 6, 12)
RUNS = runs_of(VALUES)
LAND = np.random.default_rng(1).random((6, 12))


def test_the_mean_of_all_cells_is_runs_again():
    means = area_mean(RUNS)
    assert means["y"].dims == ("run", "time") and "lat" not in means.variables
    assert_allclose(means["y"], mean_of(VALUES))
    assert_allclose(means.shapley.attribute()["y"], mean_of(RUNS.shapley.attribute()["y"].values))
    assert means["y"].attrs["cell_methods"] == "area: mean" and not RUNS["y"].attrs
    xr.testing.assert_equal(
        area_mean(RUNS["y"].assign_coords(f0=RUNS.active[:, 0].variable)).variable,
        means["y"].variable,
    )


@pytest.mark.parametrize(
    ("box", "columns"),
    [
        ((-20, 50), [11, 0, 1]),
        ((340, 50), [11, 0, 1]),
        ((160, -160), [5, 6]),
        ((160, 200), [5, 6]),
        ((15, 45), [0, 1]),
        ((-180, 180), range(12)),
        ((0, 360), range(12)),
    ],
)
@pytest.mark.parametrize("centred", [False, True])
def test_boxes(box, columns, centred):
    runs = RUNS.assign_coords(lon=("lon", (LONS + 180) % 360 - 180, LON)) if centred else RUNS
    inside = np.outer(LATS >= 15, np.isin(range(12), columns))
    means = area_mean(runs, {"box": (*box, 15, 90)})
    assert_allclose(means["y"].sel(region="box"), mean_of(VALUES, inside))


def test_masks_fractions_and_percent():
    regions = {
        "mask": mask_of(LAND > 0.5),
        "fraction": mask_of(LAND).chunk(),
        "percent": mask_of(100 * LAND, units="%"),
        "gappy": mask_of(np.where(LAND > 0.5, 1, np.nan)),
        "north": RUNS["lat"] > 0,
        "east": RUNS["lon"] < 180,
        "in each run": mask_of(LAND).expand_dims(run=4),
    }
    fractions = [LAND > 0.5, LAND, LAND, LAND > 0.5, (LATS > 0)[:, None], LONS < 180, LAND]
    means = area_mean(RUNS, regions)
    for name, fraction in zip(regions, fractions, strict=True):
        assert_allclose(means["y"].sel(region=name), mean_of(VALUES, fraction), err_msg=name)


@given(st.permutations(range(6)), st.permutations(range(12)), st.booleans())
def test_a_mask_may_be_in_any_order_under_any_names(rows, columns, transposed):
    mask = mask_of(LAND).isel(lat=rows, lon=columns).rename(lat="latitude", lon="longitude")
    mask["longitude"] = ((mask["longitude"] + 180.001) % 360 - 180).astype("f4")
    means = area_mean(RUNS, {"land": mask.T if transposed else mask})
    assert_allclose(means["y"][..., 0], mean_of(VALUES, LAND))


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ((20, 40, 20, 40), "is empty"),
        (mask_of(LAND > 2), "is empty"),
        ((10, 20, -18, 140), "is no box"),
        ((0, 90, 40, 10), "is no box"),
        ((0, np.nan, 0, 40), "is no box"),
        ((0, 90, 40), "should be a box"),
        ("land.nc", "should be a box"),
        (mask_of(100 * LAND), "percent"),
        (mask_of(LAND).assign_coords(lon=LONS + 5), "other cells"),
        (mask_of(LAND)[1:], "other cells"),
        (mask_of(LAND).reindex(lon=np.arange(0.0, 360, 15), method="nearest"), "other cells"),
        (xr.DataArray(LAND[:5], dims=("lat", "lon")), "differ in 'lat'"),
        (RUNS["y"] > 0, "varies along run, time"),
    ],
)
def test_a_bad_region_is_refused_by_name(region, message):
    with nothing_computes(), pytest.raises(ValueError, match=f"'Sahel'.*{message}"):
        area_mean(
            RUNS.chunk(time=1).assign_coords(active=RUNS.active), {"globe": None, "Sahel": region}
        )


def test_a_mask_that_cannot_be_checked_is_warned_of():
    with pytest.warns(UserWarning, match="'land' has no coordinate lat, lon"):
        area_mean(RUNS, {"land": xr.DataArray(LAND, dims=("lat", "lon"))})


def chunked(runs, **chunks):
    return runs.assign(y=runs["y"].variable.chunk(chunks))


@given(st.integers(0, 99), st.integers(1, 4), st.integers(1, 6), st.integers(3, 12))
def test_cells_missing_in_any_run_are_left_out_of_all(seed, runs, rows, columns):
    values = np.where(noise(4, 3, 6, 12, seed=seed) > 1.5, np.nan, VALUES)
    values[seed % 4, 1, :4] = np.nan  # whole chunks of one run
    lazy = chunked(runs_of(values), run=runs, time=2, lat=rows, lon=columns)
    with nothing_computes():
        means = area_mean(lazy, {"globe": None, "land": mask_of(LAND)})
    means = means.compute()
    assert_allclose(means["y"].sel(region="land"), mean_of(values, LAND))
    covered = (AREAS * ~np.isnan(values).any(0)).sum((1, 2)) / AREAS.sum()
    assert_allclose(means["y_coverage"].sel(region="globe"), covered.min())


@pytest.mark.parametrize("chunks", [None, {"lat": 2, "run": 1}])
def test_each_model_has_its_own_cells_and_an_absent_member_takes_none(chunks):
    values = noise(3, 2, 6, 12)
    values[0, 0, :2] = values[1, 1, 5] = values[2, 1] = np.nan
    runs = experiment(values, table(1)[[0, 1, 1]], dims=("model", "lat", "lon")).assign_coords(GRID)
    means = area_mean(chunked(runs, **chunks) if chunks else runs)
    assert_allclose(means["y"][:, 0], mean_of(values[:, 0]))
    assert_allclose(means["y"][:, 1], [*mean_of(values[:2, 1]), np.nan])
    assert_allclose(means["y_coverage"], [0.75, 1 - AREAS[5].sum() / AREAS.sum()])


def test_members_and_factor_dimensions_share_their_cells():
    values = noise(2, 2, 3, 6, 12)
    values[1, 0, 2, 3] = np.nan
    coords = GRID | {"a": [False, True], "b": [False, True]}
    runs = xr.DataArray(values, coords, ("a", "b", "member", "lat", "lon"))
    assert_allclose(area_mean(runs).values.ravel(), mean_of(values.reshape(12, 6, 12)))


def test_a_region_with_no_values_is_refused_unless_some_variable_has_them():
    runs = runs_of(np.where(LATS[:, None] > 0, np.nan, VALUES))
    regions = {"globe": None, "Arctic": (-180, 180, 66, 90)}
    with pytest.raises(ValueError, match="'Arctic' is empty"):
        area_mean(runs, regions)
    lazy = area_mean(chunked(runs, time=1), regions)
    with pytest.raises(ValueError, match="'Arctic' is empty"):
        lazy.compute()
    means = area_mean(runs.assign(z=RUNS["y"]), regions).sel(region="Arctic")
    assert means["y"].isnull().all() and means["y_coverage"] == 0 and means["z_coverage"] == 1


def test_each_chunk_is_read_once_however_many_regions():
    reads = []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    stored = dask.array.from_array(noise(4, 6, 6, 12), (1, 3, 3, 12))
    runs = runs_of(noise(4, 6, 6, 12))
    runs["y"].data = stored.map_blocks(read, meta=np.empty((0,) * 4))
    means = area_mean(runs, {f"from {west}": (west, 0, -90, 90) for west in range(10, 300, 30)})
    result = means.shapley.estimate("time").compute()
    assert len(reads) == len(set(reads)) == 16
    assert (result["y_coverage"] == 1).all()


def test_float32_keeps_small_differences():
    values = np.float32(280 + 1e-3 * noise(2, 1, 6, 12))
    change = area_mean(runs_of(values)).shapley.total()["y"]
    assert_allclose(change, np.diff(mean_of(values.astype(float)), axis=0)[0], rtol=1e-6)


def test_regionmask():
    regions = pytest.importorskip("regionmask").defined_regions.giorgi[["AUS", "EAS", "SAF"]]
    masks = regions.mask_3D(RUNS)
    expected = np.stack([mean_of(VALUES, mask) for mask in masks.values], axis=-1)
    for given_as in (regions, masks):
        means = area_mean(RUNS, given_as)
        assert list(means["region"].values) == regions.names
        assert_allclose(means["y"], expected)
    shifted = RUNS.assign_coords(lon=("lon", np.where(LONS > 270, LONS - 360, LONS), LON))
    assert_allclose(area_mean(shifted, regions)["y"], expected)
    union = area_mean(RUNS, {"three": regions})["y"][..., 0]
    assert_allclose(union, mean_of(VALUES, masks.values.any(0)))
    with pytest.raises(ValueError, match="numbers of regions"):
        area_mean(RUNS, {"all": regions.mask(RUNS)})


def test_a_mesh_a_curvilinear_grid_and_a_zonal_mean():
    lon, lat = np.meshgrid(LONS, LATS)
    regions = {"north": (-180, 180, 0, 90), "land": mask_of(LAND)}
    expected = area_mean(RUNS, regions)["y"]
    for dims, shape in ((("cell",), (72,)), (("j", "i"), (6, 12))):
        runs = experiment(VALUES.reshape(4, 3, *shape), dims=("time", *dims))
        runs = runs.assign_coords(
            clat=(
                dims,
                np.radians(lat).reshape(shape),
                {"standard_name": "latitude", "units": "radian"},
            ),
            clon=(
                dims,
                np.radians(lon).reshape(shape),
                {"standard_name": "longitude", "units": "radian"},
            ),
        ).assign(cell_area=(dims, AREAS.reshape(shape)))
        assert_allclose(area_mean(runs, regions)["y"], expected)
    zonal = RUNS.mean("lon")
    assert_allclose(area_mean(zonal, {"north": regions["north"]})["y"], expected[..., :1])
    with pytest.raises(ValueError, match="needs longitudes"):
        area_mean(zonal, {"east": (0, 180, 0, 90)})


def test_a_rotated_grid_takes_its_boxes_on_the_earth():
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    runs = experiment(noise(2, 3, 3), dims=("rlat", "rlon"))
    runs = runs.assign_coords(rlat=[-10.0, 0, 10], rlon=[-10.0, 0, 10])
    runs["pole"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}
    middle = (runs["rlat"] == 0) & (runs["rlon"] == 0)
    means = area_mean(runs, {"box": (9, 11, 49, 51), "mask": middle[::-1]})
    assert_allclose(means["y"].T, [runs["y"][:, 1, 1]] * 2)


def test_unknown_areas_and_fields_without_cells_are_named():
    stations = experiment(noise(2, 3), dims=["station"])
    with pytest.raises(xshapley.DesignError, match="mesh="):
        area_mean(stations)
    stations = stations.assign_coords(lat=("station", [1.0, 40, 70]), lon=("station", [3.0, 9, 1]))
    with pytest.warns(UserWarning, match="unweighted"):
        assert_allclose(area_mean(stations)["y"], stations["y"].mean("station"))
    with pytest.warns(UserWarning, match="z: no cells.*kept"):
        means = area_mean(RUNS.assign(z=("run", [1.0, 2, 3, 4])), {"north": (0, 360, 0, 90)})
    assert list(means["z"]) == [1, 2, 3, 4]


def test_a_result_is_averaged_only_if_that_is_right():
    phi = RUNS.shapley.attribute()
    assert_allclose(area_mean(phi)["y"], mean_of(phi["y"].values))
    est = RUNS.shapley.estimate("time")
    for kind, result in [
        ("error", est),
        ("error", est["y_stderr"]),
        ("interval", est.shapley.confidence_interval()),
        ("percentage", RUNS.shapley.attribute(relative=True)),
    ]:
        with pytest.raises(ValueError, match=f"not the {kind} of a mean"):
            area_mean(result)


def test_runs_may_have_regions_of_their_own():
    runs = RUNS.rename(time="region")
    assert_allclose(area_mean(runs)["y"], mean_of(VALUES))
    with pytest.raises(xshapley.DesignError, match="needs the name region"):
        area_mean(runs, {"globe": None})


@pytest.mark.parametrize("columns", [[3, 4, 5], [10, 11, 0, 1]])
def test_a_global_mask_serves_for_a_piece_of_its_grid(columns):
    means = area_mean(RUNS.isel(lat=[2, 3, 4], lon=columns), {"land": mask_of(LAND)})
    piece = np.outer(np.isin(range(6), [2, 3, 4]), np.isin(range(12), columns))
    assert_allclose(means["y"][..., 0], mean_of(VALUES, LAND * piece))


def test_an_array_that_lost_the_bounds_of_uneven_cells_is_warned_of(recwarn):
    array = RUNS["y"].assign_coords(f0=("run", [False, True, False, True]))[:2]
    bounded = LAT | {"bounds": "lat_bnds"}
    area_mean(array.assign_coords(lat=("lat", LATS, bounded)))
    assert not recwarn
    with pytest.warns(UserWarning, match="no room for the bounds of lat"):
        area_mean(array.assign_coords(lat=("lat", [-80.0, -20, -5, 5, 20, 80], bounded)))


def test_a_halo_that_a_mask_left_unfilled_takes_no_cell_away():
    halo = mask_of(0 * LAND).isel(lon=[-1]).assign_coords(lon=("lon", [-15.0], LON))
    means = area_mean(RUNS, {"land": xr.concat([halo, mask_of(LAND)], "lon")})
    assert_allclose(means["y"][..., 0], mean_of(VALUES, LAND))


def test_tiles_that_share_a_place_are_matched_by_their_labels():
    places = {"lat": ("tile", [10.0, 10, 50], LAT), "lon": ("tile", [5.0, 5, 5], LON)}
    runs = experiment([[0.0, 0, 0], [1, 2, 4]], dims=["tile"]).assign_coords(places)
    runs = runs.assign(cell_area=("tile", [1.0, 2, 3])).assign_coords(tile=["oak", "rye", "elm"])
    trees = runs["tile"] != "rye"
    means = area_mean(runs, {"same": trees, "reversed": trees[::-1]})
    assert_allclose(means["y"][1], [13 / 4, 13 / 4])
    with pytest.raises(xshapley.MismatchError, match="share a place"):
        area_mean(runs, {"trees": trees[::-1].drop_vars("tile")})


def test_a_region_of_a_grid_that_moves_is_warned_of():
    lon, lat = np.meshgrid(LONS, LATS / 2)
    runs = experiment(VALUES, dims=("time", "j", "i")).assign_coords(
        lat=(("time", "j", "i"), [lat, lat + 1, lat + 2], LAT),
        lon=(("time", "j", "i"), [lon] * 3, LON),
    )
    with pytest.warns(UserWarning, match="moves, so the region 'north' follows"):
        area_mean(runs, {"north": (0, 360, 0, 90)})


@pytest.mark.parametrize(
    ("file", "name"),
    [("camse_unstructured_grid.nc", "T850"), ("pop.nc", "t"), ("tas_rotated_grid_EUR11.nc", "tas")],
)
def test_the_halves_of_a_real_grid(data, file, name):
    ds = xr.load_dataset(data / "grids" / file, decode_times=False)
    runs = xshapley.open_runs({(): ds, ("a",): ds}, variables=name)
    means = area_mean(runs, {"all": None, "west": (-170, 10, -90, 90), "east": (10, -170, -90, 90)})
    whole, west, east = means[name][0].values.ravel()
    assert min(west, east) < whole < max(west, east)
