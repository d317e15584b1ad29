"""`xshapley check`: what it concludes, and how little it reads."""

import numpy as np
import pytest
from click.testing import CliRunner
from support import model_run

import xshapley
from xshapley.cli import main
from xshapley.reading import averaging, backend, lazy, thinning

STEPS = 40


def check(*arguments):
    result = CliRunner().invoke(main, ["check", *arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def pattern(tmp_path):
    """One run lacks a row of cells in a middle step, and another row in the last."""
    for co2 in (0, 1):
        run = model_run(co2, steps=STEPS)
        if co2:
            run["tas"][STEPS // 2, 0] = run["tas"][-1, 1] = np.nan
        run.to_netcdf(tmp_path / f"co2-{co2}.nc")
    return str(tmp_path / "co2-{co2}.nc")


@pytest.fixture
def steps_read(monkeypatch):
    """With sizes at which these runs count as large."""
    step_bytes = 5 * 6 * 4
    monkeypatch.setattr(thinning, "_SAMPLE_BYTES", 8 * step_bytes)
    monkeypatch.setattr(lazy, "_BLOCK_BYTES", (2 * step_bytes,) * 2)
    monkeypatch.setattr(averaging, "_READ_BYTES", 2 * step_bytes)
    steps, read = [], backend.StoredArray._read
    monkeypatch.setattr(
        backend.StoredArray, "_read", lambda self, box: steps.extend(box[0]) or read(self, box)
    )
    return steps


def test_it_says_what_was_concluded(pattern):
    output = check(pattern, "--time", "mean")
    assert xshapley.design(xshapley.open_runs(pattern)) in output
    for text in (
        "From a shell: `xshapley attribute",
        "Attributed: tas (K)",
        "Period: 2000",
        "Weights: ",
        "Grid: 5 lat x 6 lon",
        "tas: 40.0% of cells will be missing",
    ):
        assert text in output
    assert "sample" not in output


@pytest.mark.parametrize(
    ("flags", "whole"),
    [([], "1.0%"), (["--time", "mean"], "40.0%"), (["--time", "yearly"], "1.0%")],
)
def test_large_fields_are_sampled_unless_all_is_asked_for(pattern, steps_read, flags, whole):
    output = check(pattern, *flags)
    assert "masks differ" in output and "from a sample" in output
    assert {0, STEPS - 1} <= set(steps_read) and len(steps_read) <= STEPS / 2
    output = check(pattern, *flags, "--all-masks")
    assert f"tas: {whole} of cells" in output and "sample" not in output


def test_no_masks_reads_nothing(pattern, steps_read):
    assert "will be missing" not in check(pattern, "--no-masks")
    assert steps_read == []


def test_means_are_whole_again_afterwards(pattern, steps_read):
    check(pattern, "--time", "mean")
    means = xshapley.open_runs(pattern, time="mean")["tas"]
    np.testing.assert_allclose(means[0], 280)
