"""A run restated gives the same answer. A run that means something else never passes in silence."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from calendar_runs import month_edges, stepped
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xshapley

STEPS, BASINS = 24, ["atlantic", "pacific", "indian"]
EFFECTS = np.random.default_rng(0).integers(-40, 40, (3, STEPS, 3, 4, 5)) / 8
LAT, LON = np.meshgrid([-50.0, -10, 20, 65], [10.0, 80, 170, 200, 330], indexing="ij")
GRIDS = ["regular", "curvilinear", "list"]
seeds = st.integers(0, 2**16)


def clean_run(number, grid):
    """Run 0 is the control, and each other has one factor on."""
    time = stepped(0, month_edges((2001, 1), STEPS)).drop_dims("lat")
    flux = 100 + EFFECTS[number] * bool(number)
    run = time.assign(flux=(("time", "basin", "y", "x"), flux, {"units": "W m-2"}))
    run["area"] = ("y", "x"), np.cos(np.radians(LAT)) * (1 + LON / 360)
    run["cover"] = ("y", "x"), (LON // 100).astype("i1"), {"flag_meanings": "sea ice rock tree"}
    run.coords["sector"] = "basin", BASINS
    north, east = {"units": "degrees_north"}, {"units": "degrees_east"}
    if grid == "regular":
        return run.assign_coords(y=("y", LAT[:, 0], north), x=("x", LON[0], east))
    run = run.assign_coords(lat=(("y", "x"), LAT + LON / 90, north), lon=(("y", "x"), LON, east))
    return run if grid == "curvilinear" else run.stack(cell=["y", "x"], create_index=False)


def space(run):
    return [dim for dim in run["flux"].dims if dim not in ("time", "basin")]


def reorder_cells(run, rng):
    return run.isel({dim: rng.permutation(run.sizes[dim]) for dim in space(run)})


def reorder_labels(run, rng):
    return run.isel(basin=rng.permutation(3))


def reorder_dimensions(run, rng):
    return run.transpose(*rng.permutation(list(run.dims)).tolist())


def turn_longitudes(run, rng):
    name = "lon" if "lon" in run.coords else "x"
    return run.assign_coords({name: run[name].copy(data=(run[name].values + 180) % 360 - 180)})


def pack(run, rng):
    run["flux"].encoding = {
        "dtype": "i2",
        "scale_factor": 1 / 8,
        "add_offset": 90.0,
        "_FillValue": -9,
    }
    return run


def respell_units(run, rng):
    return run.assign(flux=run["flux"].assign_attrs(units=rng.choice(["W/m2", "Wm-2", "kg s-3"])))


def move_origin(run, rng):
    attrs = run["time"].attrs | {"units": "hours since 1990-01-01 00:00", "calendar": "365_day"}
    run["time_bnds"] = run["time_bnds"].copy(data=24 * (run["time_bnds"].values + 3650))
    return run.assign_coords(time=("time", 24 * (run["time"].values + 3650), attrs))


def move_stamps(run, rng):
    ends = run["time_bnds"].isel(bnds=rng.integers(2)).values
    return run.assign_coords(time=run["time"].copy(data=ends))


RESTATEMENTS = [
    reorder_cells,
    reorder_labels,
    reorder_dimensions,
    turn_longitudes,
    respell_units,
    move_origin,
    move_stamps,
    pack,
]


def attributed(runs, time, cuts=()):
    """The result and all that was said on the way, the last run being split at `cuts`."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        for name, run in zip(["off", "co2", "ice"], runs, strict=True):
            steps = np.split(np.arange(run.sizes["time"]), sorted(cuts) if name == "ice" else [])
            for number, part in enumerate(reversed(steps)):
                run.isel(time=part).to_netcdf(Path(folder, f"{name}-{number}.nc"))
        source = {(): f"{folder}/off-*", "co2": f"{folder}/co2-*", "ice": f"{folder}/ice-*"}
        try:
            result = xshapley.open_runs(source, time=time).shapley.attribute("one-at-a-time").load()
        except xshapley.MismatchError as error:
            return None, str(error)
    return result, "\n".join(str(w.message) for w in said if w.category is UserWarning)


@settings(max_examples=20)
@given(
    grid=st.sampled_from(GRIDS),
    time=st.sampled_from([None, "mean", "position", "yearly", "common"]),
    changes=st.sets(st.sampled_from(range(len(RESTATEMENTS))), min_size=2),
    cuts=st.sets(st.integers(1, STEPS - 1), max_size=2),
    seed=seeds,
)
def test_a_restated_run_gives_the_same_answer(grid, time, changes, cuts, seed):
    runs, rng = [clean_run(number, grid) for number in range(3)], np.random.default_rng(seed)
    for number in sorted(changes):
        runs[2] = RESTATEMENTS[number](runs[2], rng)
    result, said = attributed(runs, time, cuts)
    assert not said
    expected = EFFECTS[1:].reshape(2, STEPS, -1)
    days = np.diff(month_edges((2001, 1), STEPS))
    if time == "mean":
        expected = np.average(expected, 1, days)
    if time == "yearly":
        expected = np.average(expected.reshape(2, 2, 12, -1), 2, days[:12])
    assert_allclose(result["flux"].values.reshape(expected.shape), expected, atol=1e-9)
    for name in ("area", "cover", "sector"):
        assert (result[name].values == runs[0][name].values).all()


def altered(run, name, rng, change):
    values = run[name].values.copy()
    values.flat[rng.integers(values.size)] += change
    changed = {name: (run[name].dims, values, run[name].attrs)}
    return run.assign_coords(changed) if name in run.coords else run.assign(changed)


def drop_step(run, rng):
    return run.drop_isel(time=rng.choice([0, STEPS - 1, rng.integers(STEPS)]))


def repeat_step(run, rng):
    return run.isel(time=np.sort([*range(STEPS), rng.integers(STEPS)]))


def move_cell(run, rng):
    return altered(
        run, rng.choice(["lat", "lon"] if "lat" in run.coords else ["y", "x"]), rng, 0.05
    )


def alter_area(run, rng):
    return altered(run, "area", rng, 0.01)


def alter_class(run, rng):
    return altered(run, "cover", rng, 1)


def rename_label(run, rng):
    return run.assign_coords(sector=("basin", ["arctic", *BASINS[1:]]))


@settings(max_examples=36)
@given(
    grid=st.sampled_from(GRIDS),
    time=st.sampled_from([None, "mean", "position", "yearly"]),
    change=st.sampled_from(
        [drop_step, repeat_step, move_cell, alter_area, alter_class, rename_label]
    ),
    which=st.integers(0, 2),
    seed=seeds,
)
def test_a_run_that_means_something_else_is_named(grid, time, change, which, seed):
    runs = [clean_run(number, grid) for number in range(3)]
    runs[which] = change(runs[which], np.random.default_rng(seed))
    result, said = attributed(runs, time)
    assert f"{['off', 'co2', 'ice'][which]}-0.nc" in said
    if change in (alter_area, alter_class):
        assert not {"area", "cover"} <= set(result.variables)
