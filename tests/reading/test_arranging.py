"""Several models, anomalies, and runs that are not made yet."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_expected, expected, model_run, nothing_computes, write_runs

from xshapley import DesignError, MismatchError, open_runs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
KEYS = {(): "00", ("co2",): "10", ("ice",): "01", ("co2", "ice"): "11"}
PATTERN = "{model}/{co2}{ice}_{member}.nc"


@pytest.fixture
def models(here):
    """B responds twice as much as A, and has two members of all-on."""
    for model, scale in {"A": 1, "B": 2}.items():
        (here / model).mkdir()
        for code in KEYS.values():
            run = model_run(*map(int, code))
            run["tas"] *= scale
            offsets = [-1, 1] if (model, code) == ("B", "11") else [0]
            for member, offset in enumerate(offsets, 1):
                shifted = run.assign(tas=run["tas"].copy(data=run["tas"].values + offset))
                shifted.to_netcdf(here / model / f"{code}_r{member}.nc")
    return here


def test_every_kind_of_source_gives_one_layout(models):
    paths = [f"{{model}}/{code}_{{member}}.nc" for code in KEYS.values()]
    switches = {"co2": [0, 1, 0, 1], "ice": [0, 0, 1, 1]}
    files = sorted(models.glob("*/*.nc"))
    listed = [(f, f.parent.name, f.stem[3:], f.stem[0], f.stem[1]) for f in files]
    with nothing_computes():
        runs = open_runs(PATTERN, by="model")
    assert runs["tas"].dims == ("run", "model", "time", "lat", "lon")
    assert runs["member"].values.tolist() == [["r1", "r1"]] * 4 + [["", "r2"]]
    assert_array_equal(runs["exists"], runs["tas"].notnull().all(["time", "lat", "lon"]))
    for source in (
        dict(zip(KEYS, paths, strict=True)),
        {key: {m: f"{m}/{code}_{{member}}.nc" for m in "AB"} for key, code in KEYS.items()},
        pd.DataFrame({"path": paths, **switches}),
        pd.DataFrame(listed, columns=["path", "Model", "member", "co2", "ice"]),
    ):
        xr.testing.assert_identical(open_runs(source, by="model"), runs)
    phi = runs.shapley.attribute()["tas"].isel(time=0)
    assert_allclose(phi.sel(model="A"), expected(), atol=1e-4)
    assert_allclose(phi.sel(model="B"), 2 * expected(), atol=1e-4)


def test_a_model_that_lacks_a_run_is_left_out_by_name(models):
    (models / "A" / "01_r1.nc").unlink()
    with pytest.warns(UserWarning, match="model 'A' is left out.*no run of ice"):
        assert open_runs(PATTERN, by="model")["model"].values.tolist() == ["B"]


def test_one_models_extra_run_costs_no_other_model_its_place():
    rows = [(model, a, b, 1.0) for model in "ABC" for a, b in [(0, 0), (1, 0), (1, 1)]]
    frame = pd.DataFrame([*rows, ("C", 0, 1, 1.0)], columns=["model", "a", "b", "y"])
    runs = open_runs(frame, variables="y", by="model")
    assert runs["exists"].sum("run").values.tolist() == [3, 3, 4]


def test_a_file_with_no_member_belongs_to_each(models):
    xr.Dataset({"gw": ("lat", np.ones(5))}, model_run()[["lat"]].coords).to_netcdf("gw.nc")
    runs = open_runs({(): ["B/00_r1.nc", "gw.nc"], "co2": ["B/11_{member}.nc", "gw.nc"]})
    assert runs["member"].values.tolist() == ["", "r1", "r2"] and "gw" in runs.variables


@pytest.mark.parametrize(
    ("source", "keywords", "message"),
    [
        ({"co2": "{model}/10_r1.nc"}, {}, r"has \{model\}.*Pass by="),
        ({(): "A/00_r1.nc", "co2": "{model}/10_r1.nc"}, {"by": "model"}, "which model.*all-off"),
        ("{lat}/{co2}0_r1.nc", {"by": "lat"}, "use that name already"),
        (PATTERN, {"by": ["model"]}, "one placeholder"),
        (PATTERN, {"by": "model", "control": 0}, "no all-off run, but.*A/00_r1"),
        (PATTERN, {"absent": "ignore"}, "absent must be"),
    ],
)
def test_bad_input(models, source, keywords, message):
    with pytest.raises(ValueError, match=message):
        open_runs(source, **keywords)


def test_anomalies_get_an_all_off_of_zeros():
    def anomaly(code):
        run = model_run(*map(int, code))
        run["tas"] -= 280
        return run

    with nothing_computes():
        runs = open_runs({key: anomaly(code) for key, code in KEYS.items() if key}, control=0)
    assert runs["tas"].dtype == "f4" and (runs["tas"][0] == 0).all()
    assert_expected(runs)


def test_runs_that_are_not_made_yet(tmp_path):
    pattern = write_runs(tmp_path)
    source = {key: pattern.format(co2=code[0], ice=code[1]) for key, code in KEYS.items()}
    source["ice",] = tmp_path / "queued-*.nc"
    with pytest.raises(MismatchError, match="does not exist"):
        open_runs(source)
    with pytest.warns(UserWarning, match=r"do not exist yet: ice \(.*queued"):
        assert open_runs(source, absent="skip").sizes["run"] == 3
    with pytest.warns(UserWarning), pytest.raises(DesignError, match="none is made yet"):
        open_runs({"co2": tmp_path / "{member}.csv"}, absent="skip")


def test_many_absent_runs_get_one_short_error(here):
    plan = pd.DataFrame({"path": [f"{number}.nc" for number in range(40)], "co2": [0, 1] * 20})
    with pytest.raises(MismatchError, match=r'40 of the 40.*0\.nc.*37 more.*absent="skip"') as info:
        open_runs(plan)
    assert len(str(info.value)) < 300


def test_an_ensembles_mean_is_not_one_more_member(models):
    model_run(1, 1).to_netcdf("B/11_ensmean.nc")
    model_run(0, 0).to_netcdf("B/00_mean.nc")
    (models / "B" / "00_r1.nc").unlink()
    with pytest.warns(UserWarning, match=r"sum up other runs: co2\+ice member ensmean"):
        runs = open_runs("B/{co2}{ice}_{member}.nc")
    assert runs["member"].values.tolist() == ["mean", "r1", "r1", "r1", "r2"]


def test_anomalies_change_their_units_with_no_offset():
    warming = xr.Dataset({"tas": ((), 1.5, {"units": "K"})})
    runs = open_runs({"co2": warming}, control=0, units={"tas": "degF"})
    assert_allclose(runs["tas"], [0, 2.7])
