import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import LAT, LON, experiment, mean_over_orders, nothing_computes, table

import xshapley
from xshapley import DesignError, MismatchError

NAMES = ["co2", "ice", "sun"]
VALUES = np.random.default_rng(0).normal(size=(8, 4))
STANDARD = experiment(VALUES, factors=NAMES)
COLUMNS = STANDARD.drop_dims("factors").assign_coords(
    {name: ("run", column) for name, column in zip(NAMES, table(3).T, strict=True)}
)
CUBE = COLUMNS.set_index(run=NAMES).unstack("run")
TUPLES = pd.Index(list(map(tuple, table(3).tolist())), tupleize_cols=False)
LAYOUTS = {
    "standard": STANDARD,
    "other names": STANDARD.rename(run="case", active="on"),
    "integers, transposed": STANDARD.assign_coords(active=STANDARD.active.T.astype("i1")),
    "table as data": STANDARD.reset_coords("active"),
    "columns": COLUMNS,
    "columns as data": COLUMNS.reset_coords(),
    "integer columns": COLUMNS.assign_coords({k: COLUMNS[k].astype(int) for k in NAMES}),
    "beside a member": COLUMNS.assign_coords(member=("run", [0] * 8)),
    "stacked": CUBE.stack(factors=NAMES),
    "dimensions": CUBE,
    "on before off": CUBE.isel(ice=[1, 0]).transpose("co2", "d0", ...),
    "integer dimensions": CUBE.assign_coords({k: [0, 1] for k in NAMES}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("lazy", [False, True])
def test_every_layout(layout, lazy):
    ds = LAYOUTS[layout]
    with nothing_computes():
        phi = (ds.assign(y=ds["y"].variable.chunk(1)) if lazy else ds).shapley.attribute()
    assert list(phi.factors) == NAMES
    assert set(phi.variables) - {"member"} == {"y", "factors"}
    assert_allclose(phi["y"].transpose("factors", ...), mean_over_orders(VALUES))


def test_an_integer_field_on_stacked_runs_is_no_table_of_factors():
    ds = LAYOUTS["stacked"].assign(y=lambda d: (d["y"].variable > 0).astype(int))
    assert_allclose(ds.shapley.attribute()["y"].T, mean_over_orders(VALUES > 0), atol=1e-15)


def test_plain_tuples():
    ds = xr.Dataset({"y": (("factors", "d0"), VALUES)}, {"factors": TUPLES})
    phi = ds.shapley.attribute(factors=NAMES)
    assert list(phi.factors) == NAMES
    assert_allclose(phi["y"], mean_over_orders(VALUES))


def test_a_dataarray_gives_a_dataarray():
    phi = COLUMNS["y"].shapley.attribute()
    assert (type(phi), phi.name, phi.attrs["shapley_runs"]) == (xr.DataArray, "y", 8)
    assert COLUMNS["y"].rename(None).shapley.total().name is None
    assert set(COLUMNS["y"].rename(None).shapley.estimate()) == {"value", "value_stderr"}


def test_factors_settles_doubt_and_order():
    ds = COLUMNS.assign_coords(flag=("run", [0, 1] * 4))
    with pytest.raises(DesignError, match="factors="):
        ds.shapley.attribute()
    for runs in (ds, STANDARD, CUBE):
        phi = runs.shapley.attribute(factors=NAMES[::-1])["y"].transpose("factors", ...)
        assert_allclose(phi, mean_over_orders(VALUES)[::-1])


@pytest.mark.parametrize(
    ("ds", "message"),
    [
        (STANDARD.drop_dims("factors"), "nothing here says"),
        (STANDARD.assign_coords(active=STANDARD.active * 2), "two levels"),
        (STANDARD.assign_coords(factors=["a", "b", "a"]), "repeat: a"),
        (STANDARD.drop_vars("y"), "nothing to attribute"),
        (
            LAYOUTS["integer columns"].assign_coords(sun=("run", [0, 0, 0, 0, 1, 1, 1, 2])),
            "levels 0, 1, 2",
        ),
        (COLUMNS.assign_coords(sun=("run", [280] * 4 + [400] * 4)), "levels 280, 400"),
    ],
)
def test_unclear_designs_are_refused(ds, message):
    with pytest.raises(DesignError, match=message):
        ds.shapley.attribute()


def test_a_dropped_factor_is_not_averaged_away():
    runs = xshapley.evaluate(lambda on: len(on) ** 2, NAMES)
    with pytest.raises(DesignError, match="differ in 'sun'"):
        runs.sel(factors=["co2", "ice"]).shapley.attribute()
    with pytest.raises(DesignError, match="leaves out sun"):
        runs.shapley.attribute(factors=["co2", "ice"])
    with pytest.raises(DesignError, match="there were more"):
        runs["value"].drop_vars("sun").shapley.attribute()
    held = runs.isel(run=~runs["sun"].values)
    assert_allclose(held.shapley.attribute(factors=["co2", "ice"])["value"], [2, 2])


def described(shift):
    attrs = {"units": "K", "standard_name": "air_temperature", "valid_range": [200, 350]}
    attrs |= {"cell_methods": "time: mean", "grid_mapping": "crs", "ancillary_variables": "qc"}
    attrs |= {"cell_measures": "area: size", "odd": {"a": None}, "flag": True, "big": 2**70}
    return xr.Dataset(
        {
            "tas": (("lev", "cell"), np.full((2, 3), 280 + shift, "f4"), attrs),
            "ps": ("cell", np.full(3, 1e5)),
            "count": ("cell", np.full(3, 5 - shift, "u1")),
            "clat": ("cell", [1.0, 2, 3], LAT | {"bounds": "corners"}),
            "clon": ("cell", [4.0, 5, 6], LON),
            "corners": (("cell", "nv"), np.ones((3, 2))),
            "size": ("cell", [7.0, 8, 9]),
            "a": ("lev", [0.1, 0.2]),
            "crs": ((), 3, {"grid_mapping_name": "latitude_longitude"}),
            "station": ("cell", ["x", "y", "z"]),
        },
        {"lev": ("lev", [1, 2], {"formula_terms": "a: a ps: ps"})},
        {"history": "made", "nothing": None},
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_metadata_and_passengers(lazy, tmp_path):
    runs = xr.concat([described(0), described(2)], "co2", data_vars="all")
    runs = runs.assign_coords(co2=[False, True])
    runs["tas"].encoding = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 280}
    with nothing_computes():
        phi = (runs.chunk() if lazy else runs).shapley.attribute()
    phi.to_netcdf(tmp_path / "phi.nc")
    back = xr.load_dataset(tmp_path / "phi.nc")
    assert_allclose(back["tas"], 2)
    assert (back["ps"] == 0).all() and (back["count"] == -2).all()
    for name in ("clat", "clon", "corners", "size", "a", "crs", "station"):
        assert (back[name] == described(0)[name]).all() and "factors" not in back[name].dims
    attrs = back["tas"].attrs
    assert not {"standard_name", "valid_range", "ancillary_variables"} & set(attrs)
    assert attrs["long_name"] == "contribution to the change in air temperature"
    assert attrs["units_metadata"] == "temperature: difference"
    assert (attrs["units"], attrs["cell_methods"], attrs["grid_mapping"]) == (
        "K",
        "time: mean",
        "crs",
    )
    assert back.attrs["history"].splitlines() == ["made", "xshapley.attribute(method='shapley')"]


@pytest.mark.parametrize("lazy", [False, True])
def test_concatenated_runs_on_different_meshes(lazy):
    runs = xr.concat(
        [described(0), described(2).assign(clat=lambda d: d.clat + 1)], "co2", data_vars="all"
    )
    runs = runs.assign_coords(co2=[False, True])
    with pytest.raises(MismatchError, match="clat"):
        (runs.chunk() if lazy else runs).shapley.attribute().compute()


@pytest.mark.parametrize("lazy", [False, True])
def test_undecoded_packing_and_missing_value(lazy):
    ds = experiment(np.array([[100, 100], [300, -999]], "i2"))
    ds["y"].attrs = {"scale_factor": 0.5, "add_offset": 200.0, "missing_value": -999}
    phi = (ds.chunk() if lazy else ds).shapley.attribute()["y"]
    assert_allclose(phi, [[100, np.nan]])
    assert "scale_factor" not in phi.attrs


def test_labels_stay_distinct_whatever_the_names():
    labels = experiment(VALUES, factors=["a", "b", "a+b"]).shapley.dividends().coalition.values
    assert len(set(labels)) == 7


def test_fields_that_look_like_grid_or_time():
    def model(on):
        return xr.Dataset(
            {
                "ice_edge": ((), 60.0 + len(on), LAT),
                "jet": ("lon", np.full(2, 45.0 + len(on)), LAT),
                "area": ("time", np.full(3, 9.0 + len(on))),
                "frost": ((), np.timedelta64(10 + len(on), "D").astype("m8[ns]")),
            },
            {"lon": ("lon", [0.0, 180], LON)},
        )

    pair = [model(()), model("a")]
    joined = xr.concat(pair, "a", data_vars="all").assign_coords(a=[False, True])
    for runs in (
        joined,
        xshapley.evaluate(model, "a"),
        xshapley.open_runs({(): pair[0], "a": pair[1]}),
    ):
        phi = runs.shapley.attribute()
        assert phi["frost"].attrs["units"] == "days"
        for name in pair[0]:
            assert "factors" in phi[name].dims and (phi[name] == 1).all()


def test_cell_areas_that_differ_are_warned_of():
    pair = [described(0), described(2).assign(size=("cell", [1.0, 2, 3]))]
    with pytest.warns(UserWarning, match="'size' differs"):
        xshapley.open_runs({(): pair[0], "a": pair[1]})
    with pytest.warns(UserWarning, match="'size' differs"):
        xr.concat(pair, "b", data_vars="all").assign_coords(b=[False, True]).shapley.attribute()
