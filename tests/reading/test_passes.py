"""How many times each call reads the runs."""

from math import prod

import numpy as np
import pytest
from click.testing import CliRunner
from support import model_run, table

import xshapley
from xshapley.cli import main, steps
from xshapley.reading import backend

STEPS = 24


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """All 16 runs of four factors. Those that the manifest lists leave some to be estimated."""
    folder, rows = tmp_path_factory.mktemp("runs"), ["path,a,b,c,d"]
    for number, on in enumerate(table(4).astype(int)):
        run = model_run(on[0] + on[2] / 2, on[1] + on[3] / 3, steps=STEPS)
        run["tas"] += np.random.default_rng(number).random(run["tas"].shape) / 10
        name = "_".join(map(str, on)) + ".nc"
        run.to_netcdf(folder / name, encoding={"tas": {"zlib": True, "chunksizes": (1, 5, 6)}})
        if number % 4 != 2:
            rows.append(",".join([name, *map(str, on)]))
    (folder / "some.csv").write_text("\n".join(rows))
    return folder


@pytest.fixture
def passes(folder, monkeypatch):
    """A function that gives the most times that any run has been read."""
    counts, read = {}, backend.StoredArray._read

    def counted(self, box):
        if self.file.path.parent == folder.resolve():
            counts.setdefault(self.file, []).append(prod(map(len, box)) / prod(self.shape))
        return read(self, box)

    monkeypatch.setattr(backend.StoredArray, "_read", counted)
    return lambda: round(max(map(sum, counts.values()), default=0), 6)


@pytest.mark.parametrize("replicates", [None, "time"])
@pytest.mark.parametrize("extras", [{}, {"total": True, "relative": True}])
def test_an_estimate_reads_twice_at_most(folder, passes, tmp_path, replicates, extras):
    runs = xshapley.open_runs(folder / "some.csv", chunks={"time": 6})
    assert passes() == 0
    xshapley.write(runs.shapley.estimate(replicates, **extras), tmp_path / "out.nc")
    assert 1 <= passes() <= 2


@pytest.mark.parametrize("flags", [[], ["--split"], ["--time", "mean"], ["--time", "yearly"]])
@pytest.mark.parametrize(
    ("command", "source", "most"),
    [("attribute", "{a}_{b}_{c}_{d}.nc", 1), ("estimate", "some.csv", 2)],
)
def test_a_command_prints_a_large_result_at_no_further_reading(
    folder, passes, tmp_path, monkeypatch, command, source, most, flags
):
    monkeypatch.setattr(steps, "_SMALL_BYTES", 0)
    arguments = [command, str(folder / source), "-o", str(tmp_path / "out.nc"), *flags]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0 and "total" in result.stdout, result.output
    assert 1 <= passes() <= most
