"""A variable is attributed, carried because all runs agree in it, or left out by name."""

import numpy as np
import pytest
import xarray as xr
from calendar_runs import monthly, opened
from numpy.testing import assert_allclose

import xshapley
from xshapley import MismatchError
from xshapley.reading.conclusions import conclusions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NOT_FIELDS = {
    "cover": ("lat", {"flag_values": [1, 2], "flag_meanings": "grass ice"}),
    "quality": (("time", "lat"), {"flag_masks": [1, 2]}),
    "dd": ("time", {"standard_name": "wind_from_direction", "units": "degree"}),
    "theta": ("time", {"units": "degrees_true"}),
    "storm": ("time", {"units": "degrees_east"}),
    "biome": ("lat", {"long_name": "dominant biome class"}),
    "onset": ("lat", {"units": "days since 2001-01-01"}),
    "corners": ("lat", {"cf_role": "face_node_connectivity"}),
    "cell_area": ("lat", {}),
    "volcello": ("lat", {}),
}


def run_with(name, value):
    dims, attrs = NOT_FIELDS[name]
    run = monthly(value)
    shape = [run.sizes[dim] for dim in np.atleast_1d(dims)]
    return run.assign({name: (dims, np.full(shape, value), attrs)})


def concatenated(control, forced, **options):
    return xr.concat([control, forced], "co2", data_vars="all").assign_coords(co2=[False, True])


@pytest.mark.parametrize("name", NOT_FIELDS)
@pytest.mark.parametrize("stack", [opened, concatenated])
@pytest.mark.parametrize("time", [None, "mean"])
def test_kept_if_equal_and_else_left_out_by_name(name, stack, time):
    result = stack(run_with(name, 1), run_with(name, 1), time=time).shapley.attribute()
    assert name in result and "factors" not in result[name].dims
    with pytest.warns(UserWarning, match=f"'{name}' differs"):
        result = stack(run_with(name, 1), run_with(name, 2), time=time).shapley.attribute()
    assert name not in result.variables
    assert_allclose(result["tas"], 1)


@pytest.mark.parametrize("time", [None, "mean"])
@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("day", {"long_name": "day of the first bloom"}),
        ("year", {"long_name": "year in which 2 K is crossed"}),
        ("seed", {"units": "gC m-2"}),
        ("latitude", {"units": "degrees_north"}),
        ("upper_bound", {}),
        ("cover", {"long_name": "fraction of each vegetation type"}),
        ("zenith", {"units": "degree"}),
    ],
)
def test_a_result_that_is_named_like_something_else(name, attrs, time):
    runs = (monthly(0).assign({name: ("time", np.full(12, value), attrs)}) for value in (3.0, 5.0))
    assert_allclose(opened(*runs, time=time).shapley.total()[name], 2)


def test_grids_that_drift_apart_are_not_averaged_as_one():
    def nest(speed):
        lat = 10 + speed * np.arange(12)[:, None] + [0.0, 1]
        return monthly(0).drop_vars("lat").rename(lat="y").assign(XLAT=(("time", "y"), lat))

    assert "grid moves" in opened(nest(1), nest(1), time="mean").attrs["shapley_input_notes"]
    with pytest.raises(MismatchError, match="co2: the grid differs: 'XLAT'"):
        opened(nest(1), nest(2), time="mean")


def test_a_lazy_copy_is_checked_when_it_is_computed():
    runs = concatenated(run_with("cell_area", 1.0), run_with("cell_area", 2.0)).chunk()
    result = runs.shapley.attribute()
    with pytest.warns(UserWarning, match="'cell_area' differs"):
        assert result["cell_area"].isnull().values.all()


def test_stacked_runs_of_other_intervals_are_refused():
    with pytest.raises(MismatchError, match="time_bnds"):
        concatenated(monthly(0, stamp=1), monthly(1, (2001, 2), stamp=0)).shapley.attribute()


def test_grid_may_be_asked_for_but_directions_may_not():
    runs = opened(run_with("volcello", 1), run_with("volcello", 3), variables="volcello")
    assert_allclose(runs.shapley.attribute()["volcello"], 2)
    with pytest.raises(MismatchError, match=r"'dd'.*components"):
        opened(run_with("dd", 350), run_with("dd", 10), variables="dd")
    runs = concatenated(run_with("dd", 350), run_with("dd", 10))
    with pytest.raises(ValueError, match="components"):
        runs["dd"].shapley.attribute()


def test_classes_are_not_averaged_over_time():
    run = run_with("quality", 1)
    run["quality"][3] = 2
    with pytest.warns(UserWarning, match="'quality' changes with time"):
        assert "quality" not in opened(run, run, time="mean")


@pytest.mark.parametrize("time", [None, "mean"])
@pytest.mark.parametrize(
    ("name", "dims", "attrs"),
    [
        ("ps", ("time",), {}),
        ("volcello", ("time", "lat"), {}),
        ("area", ("time", "pole"), {}),
        ("belt", ("time", "pole"), {"standard_name": "latitude"}),
    ],
)
def test_results_that_look_like_grid_are_attributed(name, dims, attrs, time):
    def run(value):
        ds = monthly(0).assign({name: (dims, np.full((12, 2)[: len(dims)], value), attrs)})
        return ds.assign_coords(lev=("lev", [0.5], {"formula_terms": "sigma: lev ps: ps"}))

    assert_allclose(opened(run(5.0), run(7.0), time=time).shapley.attribute()[name], 2)


def test_a_scalar_that_differs_is_named_unless_it_names_the_run():
    def run(on, sector):
        return monthly(on).assign_coords(sector=sector, member_id=f"r{on}", co2=280 * (1 + on))

    assert "member_id" not in opened(run(0, "global"), run(1, "global")).coords
    with pytest.warns(UserWarning, match="co2: 'sector' differs"):
        opened(run(0, "global"), run(1, "atlantic"))


def test_a_constant_that_differs_between_the_files_of_a_run():
    halves = [monthly(1, (2001, m), 6).assign(orog=("lat", [m, 0.0])) for m in (1, 7)]
    with pytest.warns(UserWarning, match=r"'orog' (has no time axis|is left out)"):
        assert "orog" not in opened(halves, monthly(2))


def test_what_was_concluded():
    with pytest.warns(UserWarning):
        runs = opened(run_with("cover", 1), run_with("cover", 2), time="mean")
    assert conclusions(runs) == [
        "Attributed: tas (K)",
        "Carried, as positions: lat",
        "Left out: cover differs between the runs, and holds classes or flags",
        "Time: each run is averaged over its period",
        "Period: 2001-01-01 to 2002-01-01",
        "Weights: the steps are weighted by their lengths, from time_bnds",
        "Grid: 2 lat, placed by lat; areas from the spacing of the cells",
    ]
    assert "unweighted" in conclusions(opened(monthly(0).isel(lat=0), monthly(1).isel(lat=0)))[-1]
    assert "classes" in xshapley.attribute(runs).attrs["shapley_input_left_out"]
