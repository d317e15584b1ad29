"""Speed and memory, each as a ratio to something measured beside it.

python benchmarks/speed.py [CASE ...] [--archives FOLDER]

It needs Linux, CDO, and 30 GB of scratch space. Archives that are made in FOLDER are kept there.
"""

from __future__ import annotations

import argparse
import compileall
import resource
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from math import comb
from pathlib import Path

import against_cdo
import dask
import games
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits
from timing import race, report

import xshapley


def factorial(n: int, cells: int) -> xr.Dataset:
    active = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
    values = np.random.default_rng(0).random((2**n, cells), np.float32)
    values += 280
    coords = {"factors": [f"f{i}" for i in range(n)], "active": (("run", "factors"), active)}
    return xr.Dataset({"tas": (("run", "cell"), values)}, coords)


def by_hand(tas: xr.DataArray, n: int) -> xr.DataArray:
    """The loop that people write today."""
    values = []
    for i in range(n):
        value = 0
        for without in (mask for mask in range(2**n) if not mask >> i & 1):
            weight = 1 / (n * comb(n - 1, without.bit_count()))
            value = value + weight * (tas.isel(run=without | 1 << i) - tas.isel(run=without))
        values.append(value)
    return xr.concat(values, "factors")


def by_shapiq(values: np.ndarray, n: int) -> None:
    import shapiq

    for cell in values.T:
        shapiq.ExactComputer(n_players=n, game=lambda on, v=cell: v[on @ 2 ** np.arange(n)])("SV")


def in_memory(n: int) -> None:
    ds = factorial(n, 2**26 // 2**n)
    values = ds["tas"].values
    copy, ours = race(values.copy, ds.shapley.attribute, rounds=7)
    report(f"256 MB in memory, {n} factors", f"{ours / copy:.2f} times a copy", "at most 2")
    tracemalloc.start()
    result = ds.shapley.attribute()["tas"].values
    extra = (tracemalloc.get_traced_memory()[1] - result.nbytes) / values.nbytes
    tracemalloc.stop()
    report("... memory beyond the result", f"{extra:.1%} of the input", "at most 10%")
    exact = ds.isel(cell=slice(4096)).astype(float).shapley.attribute()["tas"].values
    error = np.abs(result[:, :4096] - exact).max() / np.ptp(values[:, :4096])
    report("... error over the largest difference", f"{error:.0e}", "at most 1e-5")
    (loop,) = race(lambda: by_hand(ds["tas"], n), rounds=2)
    target = {4: "at least 4", 10: "at least 25"}.get(n, "")
    report("... against a loop in xarray", f"{loop / ours:.1f} times faster", target)
    peer = race(lambda: by_shapiq(values[:, :8], n), rounds=2)[0] * values.shape[1] / 8
    report(
        "... against shapiq, scaled from 8 cells",
        f"{peer / ours:,.0f} times faster",
        "at least 1,000",
    )
    if n == 10:
        copy, ours = race(values.copy, ds.shapley.dividends)
        report("... all dividends", f"{ours / copy:.2f} times a copy", "at most 6")


def memory() -> None:
    for n in (4, 8, 10):
        in_memory(n)


def threads() -> None:
    phi = factorial(8, 2**19).chunk(cell=2**15).shapley.attribute()
    one, two = race(*(lambda k=k: phi.compute(num_workers=k) for k in (1, 2)))
    report("Two threads on dask chunks, 8 factors", f"{one / two:.2f} times one thread")


def scale() -> None:
    sizes = {}
    for n in (10, 12):
        runs = factorial(n, 16).chunk(run=1).assign_coords(active=factorial(n, 1)["active"])
        (seconds,) = race(runs.shapley.attribute, rounds=2)
        sizes[n] = len(runs.shapley.attribute()["tas"].data.dask) / 2**n
    report("4,096 runs, one per chunk: building the graph", f"{seconds:.3f} s", "under 1 s")
    report(
        "... tasks per chunk, at 1,024 and 4,096 runs",
        f"{sizes[10]:.2f}, {sizes[12]:.2f}",
        "constant",
    )
    (seconds,) = race(factorial(20, 1).squeeze("cell").astype(float).shapley.attribute, rounds=2)
    report("A scalar game of 20 factors", f"{seconds:.2f} s", "under 2 s")
    imports = [[sys.executable, "-c", f"import {name}"] for name in ("xarray", "xshapley")]
    theirs, ours = race(*(lambda c=c: subprocess.run(c, check=True) for c in imports))
    report("`import xshapley`", f"{ours / theirs:.2f} times `import xarray`", "at most 1.3")


def write_runs(folder: Path, n: int, steps: int, side: int) -> str:
    tas = 280 + np.random.default_rng(0).random((steps, side, 2 * side), np.float32)
    coords = {
        "time": (
            "time",
            np.arange(steps),
            {"units": "days since 2000-01-01", "calendar": "noleap"},
        ),
        "lat": ("lat", np.linspace(-89, 89, side), {"units": "degrees_north"}),
        "lon": ("lon", np.arange(2 * side) * 180 / side, {"units": "degrees_east"}),
    }
    for mask in range(2**n):
        run = xr.Dataset({"tas": (("time", "lat", "lon"), tas * (1 + mask / 2**n / 99))}, coords)
        run.to_netcdf(folder / f"{'_'.join(format(mask, f'0{n}b'))}.nc")
    return str(folder / ("_".join(f"{{f{i}}}" for i in range(n)) + ".nc"))


def open_plainly(folder: Path, **options: object) -> xr.Dataset:
    paths = sorted(folder.glob("[01]*.nc"))
    return xr.open_mfdataset(paths, combine="nested", concat_dim="run", data_vars="all", **options)


def file_to_file(case: str, pattern: str, **options: object) -> None:
    folder = Path(pattern).parent

    def summed(**encoding: object) -> None:
        with open_plainly(folder, **options) as runs:
            runs.sum("run").to_netcdf(folder / "sum.nc", encoding={"tas": encoding})

    def attributed(compress: bool) -> None:
        phi = xshapley.open_runs(pattern).shapley.attribute()
        xshapley.write(phi, folder / "phi.nc", compress=compress, progress=False)

    theirs, ours = race(summed, lambda: attributed(False), rounds=3)
    report(
        f"{case}, neither compressed",
        f"{ours / theirs:.2f} times a sum ({ours:.1f} s)",
        "at most 1.3",
    )
    packed, ours = race(lambda: summed(zlib=True, complevel=1), lambda: attributed(True), rounds=1)
    report("... both compressed", f"{ours / packed:.2f} times a sum ({ours:.1f} s)", "at most 1.3")
    report("... compressed, against the plain sum", f"{ours / theirs:.2f} times")


def peak_gigabytes(pattern: str) -> float:
    """Of a process of its own. Linux only."""
    code = (
        f"import xshapley as xs; runs = xs.open_runs({pattern!r});"
        f"xs.write(runs.shapley.attribute(), {str(Path(pattern).with_name('phi.nc'))!r});"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", code])) * 1024 / 1e9


def large_files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tenth = peak_gigabytes(write_runs(Path(folder), 4, 24, 512))
        pattern = write_runs(Path(folder), 4, 240, 512)
        file_to_file("16 files of 500 MB to a file", pattern, chunks={"time": 8})
        peak = peak_gigabytes(pattern)
    report("... peak memory", f"{peak:.2f} GB", "under 1.5 GB")
    report("... the same, for a tenth of the size", f"{tenth:.2f} GB", "within 30%")


def small_files() -> None:
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    with tempfile.TemporaryDirectory() as folder:
        pattern = write_runs(Path(folder), 10, 2, 32)
        theirs, ours = race(
            lambda: open_plainly(Path(folder)).close(),
            lambda: xshapley.open_runs(pattern),
            rounds=2,
        )
        report(
            "Opening 1,024 files, at most 256 at once",
            f"{ours / theirs:.2f} times `open_mfdataset`",
            "at most 1",
        )
        file_to_file("1,024 small files to a file", pattern)
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def bytes_read() -> int:
    """By this process, from the page cache too."""
    return int(Path("/proc/self/io").read_text().split()[1])


def surrogate() -> None:
    for game, budget, target in [(games.fair(), 546, 5), (games.saturating(50), 2000, 60)]:
        (seconds,) = race(
            lambda g=game, b=budget: xshapley.sample(g, g.factors, budget=b, seed=0), rounds=1
        )
        report(
            f"Sampling {len(game.factors)} factors with {budget:,} runs",
            f"{seconds:.1f} s",
            f"at most {target} s",
        )
    game = games.fair()
    scalar = game.runs(xshapley.plan(game.factors, 546).to_numpy())
    pattern = np.random.default_rng(0).random((2, 10**6), np.float32)
    response = np.hstack([scalar["value"], np.sqrt(scalar["value"])]).astype("f4")
    field = scalar.drop_vars("value").assign(value=(("run", "cell"), response @ pattern))
    with tempfile.TemporaryDirectory() as folder:
        field.to_netcdf(path := Path(folder, "runs.nc"))
        del field
        with xr.open_dataset(path, chunks={"cell": 2**15}) as stored:
            read, small, large = race(
                lambda: stored["value"].max().compute(),
                scalar.shapley.estimate,
                lambda: stored.shapley.estimate().compute(),
                rounds=2,
            )
            before = bytes_read()
            stored.shapley.estimate().compute()
            passes = (bytes_read() - before) / stored["value"].nbytes
    report("An estimate from 546 runs of a million cells", f"{passes:.1f} passes", "at most 2")
    report("... the time that the cells add", f"{(large - small) / read:.1f} times reading them")


ON_ARCHIVES = (against_cdo.means, against_cdo.steps, against_cdo.peaks)
OTHERS = (memory, threads, scale, small_files, large_files, surrogate)


def main(words: list[str]) -> None:
    names = [case.__name__ for case in (*ON_ARCHIVES, *OTHERS)]
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(names)}")
    parser.add_argument("--archives", type=Path, metavar="FOLDER")
    arguments = parser.parse_args(words)
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"there is no case {min(unknown)}. Choose from {', '.join(names)}.")
    # An installed package has been compiled, and a checkout may not have been.
    compileall.compile_dir(Path(xshapley.__file__).parent, quiet=1)
    print("| Case | Measured | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        root = arguments.archives or Path(scratch)
        cases = {case.__name__: partial(case, root) for case in ON_ARCHIVES}
        cases |= {case.__name__: case for case in OTHERS}
        with threadpool_limits(1), dask.config.set(scheduler="threads"):
            for name in arguments.cases or names:
                cases[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
