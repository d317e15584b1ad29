"""What a release offered still works, and what it stored still opens. See `record.py`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from released import interface, record

import xshapley

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/calls.json"))
# Defaults that have changed a figure's look alone. Each is listed in docs/upgrading.md.
NEW_DEFAULTS = {("xshapley.plot", "stipple")}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "release"))


@pytest.fixture(scope="module")
def results():
    return record.results()


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def test_calls_take_what_they_took(release):
    today = interface.calls()
    for name, before in recorded(release, "calls").items():
        positional = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        kept = [p for p in before if (name, p[0]) not in NEW_DEFAULTS]
        assert all(parameter in today[name] for parameter in kept), name
        assert {p[0] for p in before} <= {p[0] for p in today[name]}, name
        added = [p for p in today[name] if p not in before and not p[1].startswith("VAR_")]
        assert all(default is not None for _, _, default in added), name


def test_commands_take_what_they_took(release):
    today = interface.commands()
    for command, flags in recorded(release, "commands").items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag]), (command, flag)


def test_results_have_the_shape_they_had(release, results):
    for call, variables in recorded(release, "shapes").items():
        today = record.shape(results[call])
        assert today.keys() == variables.keys(), call
        for name, before in variables.items():
            assert set(before.pop("attrs")) <= set(today[name].pop("attrs")), (call, name)
            assert today[name] == before, (call, name)


def test_exact_results_have_the_values_they_had(release, results):
    for call, values in recorded(release, "values").items():
        np.testing.assert_allclose(results[call]["tas"], values, atol=1e-9, err_msg=call)


def test_a_store_opens_whole(release):
    runs = xshapley.open_runs(release / "store")
    assert runs.sizes["run"] == len(list((release / "store").glob("run-*.nc"))) == 8
    for active, tas in zip(runs["active"].values, runs["tas"].values, strict=True):
        np.testing.assert_array_equal(tas, record.model(runs["factors"].values[active])["tas"])


def test_a_store_is_not_run_again(release):
    asked = []

    def model(on):
        asked.append(on)
        return record.model(on)

    xshapley.sample(model, record.FACTORS, budget=8, seed=3, store=release / "store")
    assert not asked
    xshapley.evaluate(model, record.FACTORS, store=release / "store")
    assert len(asked) == 8


def test_a_manifest_opens_once_its_runs_are_made(release):
    (release / "runs").mkdir()
    header, *rows = (line.split(",") for line in (release / "manifest.csv").read_text().split())
    for row in (dict(zip(header, row, strict=True)) for row in rows):
        if not (release / row["path"]).exists():
            on = [name for name in record.FACTORS if row[name] == "1"]
            record.model(on).to_netcdf(release / row["path"])
    runs = xshapley.open_runs(release / "manifest.csv")
    assert runs.sizes["run"] == len(rows) == 10
    assert np.isfinite(runs.shapley.estimate()["tas_stderr"]).all()


def test_results_open_with_their_error_bars(release, results):
    stored = xr.load_dataset(release / "estimate.nc")
    np.testing.assert_allclose(stored["tas_stderr"], results["estimate"]["tas_stderr"])
    np.testing.assert_allclose(
        stored.shapley.confidence_interval()["tas"], results["confidence_interval"]["tas"]
    )
    assert (stored.shapley.significant()["tas"] == results["significant"]["tas"]).all()
    split = xr.load_dataset(release / "estimate-split.nc")
    np.testing.assert_array_equal(split["tas_ice"], stored["tas"].sel(factors="ice"))
    assert xr.load_dataset(release / "sample.nc").shapley.convergence()["runs"][-1] == 8
