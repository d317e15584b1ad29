"""Run ExoPlaSim for all 16 coalitions of four factors: the source of `xshapley.datasets.plasim()`.

Needs gfortran, make and `pip install exoplasim meson ninja setuptools xarray netCDF4`:

    python examples/run_plasim.py WORKDIR --workers 2 --output plasim.nc

A model year takes about a minute of one core. Each is saved as it ends, so the same command
carries on after an interruption. Beside the output goes plasim_spinup.csv, with each year's global
mean temperature and net radiation at the top of the atmosphere.
"""

from __future__ import annotations

import argparse
import itertools
import os
import resource
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import xarray as xr

# Each factor's (off, on) setting.
LEVELS = {
    "co2": (280.0, 560.0),  # ppm
    "orography": (0.0, 1.0),  # multiple of today's surface height
    "orbit": (22.1, 24.5),  # obliquity in degrees, the range of the Quaternary
    # W m-2, 2% brighter. Both are above today's, since five levels run far too cold.
    "solar": (1450.0, 1479.0),
}
SPINUP_YEARS = 3
KEPT_YEARS = 5
FIELDS = {
    "tas": ("air_temperature", "near-surface air temperature", "K"),
    "ua": ("eastward_wind", "low-level eastward wind", "m s-1"),
    "va": ("northward_wind", "low-level northward wind", "m s-1"),
    "pr": ("precipitation_flux", "precipitation", "kg m-2 s-1"),
}


def source() -> Path:
    spec = find_spec("exoplasim")
    if spec is None or spec.origin is None:
        raise SystemExit("ExoPlaSim is not installed: pip install exoplasim")
    return Path(spec.origin).parent / "plasim"


def build(workdir: Path) -> None:
    """Compile the model at T21 with five levels, and the post-processor's transforms."""
    folder = workdir / "build"
    if not (folder / "plasim.x").exists():
        shutil.copytree(source() / "src", folder, dirs_exist_ok=True)
        (folder / "resmod.f90").write_text(
            "module resmod\nparameter(NLAT_ATM = 32)\nparameter(NLEV_ATM = 5)\n"
            "parameter(NPRO_ATM = 1)\nend module\n"
        )
        flags = "-Ofast -march=native -finit-real=zero -cpp -ffixed-line-length-132"
        settings = (
            "MOST_F90=gfortran MOST_CC=gcc MPIMOD=mpimod_stub UTILMOD=utilities_stub "
            "GUIMOD=guimod_stub PUMAX=pumax_stub OCEANCOUP=cpl_stub"
        )
        command = ["make", "-f", "make_plasim", *settings.split(), f"MOST_F90_OPTS={flags}"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    if find_spec("exoplasim.pyfft") is None:
        import exoplasim

        exoplasim.compile_pyfft()


def configure(folder: Path, setting: dict[str, float]) -> None:
    """Write one run's namelists and surface files."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in [*source().glob("run/*_namelist"), *source().glob("dat/T21/*.sra")]:
        shutil.copy(path, folder)
    namelists = {
        # Five levels need NSELA=0; NDCYCLE=0 selects the radiation that was tuned for them.
        "plasim": "NOUTPUT=1, NGUI=0, N_DAYS_PER_YEAR=360, N_RUN_YEARS=1, KICK=1, MPSTEP=60, "
        "NADV=1, NDIAG=100000, NQSPEC=1, NVEG=0, NWPD=0, NLOWIO=1, NSTPW=720, NSNAPSHOT=0, "
        "NFILTER=0, NSELA=0, L_AERO=0, PSURF=101100, SEED=1",
        "planet": f"ECCEN=0.0167, MVELP=102.7, NFIXORB=1, OBLIQ={setting['orbit']}, "
        f"GSOL0={setting['solar']}",
        "radmod": f"CO2={setting['co2']}, NDCYCLE=0, NO3=1",
        # A 5 m slab settles within a few years; diffusion stands in for the ocean's currents.
        "oceanmod": "NOCEAN=1, NLSG=0, MLDEPTH=5.0, NHDIFF=1, HDIFFK=2.0E5",
        "carbonmod": "NCARBON=0",
    }
    for name, entries in namelists.items():
        (folder / f"{name}_namelist").write_text(f" &{name}_nl\n {entries}\n /END\n")
    surface = folder / "N032_surf_0129.sra"
    header, *rows = surface.read_text().splitlines()
    height = np.array(" ".join(rows).split(), float).reshape(-1, 8) * setting["orography"]
    np.savetxt(surface, height, fmt="%14.5f", header=header, comments="")
    for name in ("ice_output", "ocean_output"):
        (folder / name).unlink(missing_ok=True)
        (folder / name).symlink_to(os.devnull)


def annual_means(raw: Path) -> dict[str, np.ndarray]:
    from exoplasim import pyburn

    codes = ["167", "131", "132", "142", "143", "172", "178", "179"]
    data = {k: v[0] for k, v in pyburn.dataset(str(raw), codes, logfile=os.devnull).items()}
    return {
        "lat": data["lat"],
        "lon": data["lon"],
        "sigma": data["lev"][-1],
        "land": data["lsm"][0],
        "tas": data["tas"].mean(0),
        "ua": data["ua"][:, -1].mean(0),
        "va": data["va"][:, -1].mean(0),
        "pr": 1000 * (data["prl"] + data["prc"]).mean(0),  # from metres of water a second
        "toa": (data["rst"] + data["rlut"]).mean(0),
    }


def advance(folder: Path, setting: dict[str, float], year: int) -> None:
    """Run one year from the state that the last one left."""
    for attempt in range(8):
        # An hour's time step now and then meets a storm that blows up. A hundredth of a ppm more
        # CO2 changes no climate, but gives the year other weather.
        configure(folder, setting | {"co2": setting["co2"] + 0.01 * attempt})
        for name in ("plasim_restart", "plasim_output", "plasim_status", "Abort_Message"):
            (folder / name).unlink(missing_ok=True)
        if year > 1:
            shutil.copy(folder / f"state{year - 1}", folder / "plasim_restart")
        subprocess.run(folder.parent / "build" / "plasim.x", cwd=folder, capture_output=True)
        if (folder / "plasim_status").exists() and not (folder / "Abort_Message").exists():
            (folder / "plasim_status").rename(folder / f"state{year}")
            np.savez(folder / "partial.npz", **annual_means(folder / "plasim_output"))
            (folder / "partial.npz").rename(folder / f"year{year}.npz")
            return
        print(folder.name, "year", year, "blew up", flush=True)
    raise RuntimeError(f"the model keeps stopping in year {year}: see {folder / 'plasim_diag'}")


def run(workdir: Path, active: tuple[bool, ...]) -> Path:
    """Advance one coalition to its last year, from the latest year that is saved."""
    folder = workdir / "".join(str(int(on)) for on in active)
    setting = {name: pair[on] for (name, pair), on in zip(LEVELS.items(), active, strict=True)}
    stack = resource.getrlimit(resource.RLIMIT_STACK)[1]
    resource.setrlimit(resource.RLIMIT_STACK, (stack, stack))
    for year in range(1, SPINUP_YEARS + KEPT_YEARS + 1):
        if not (folder / f"year{year}.npz").exists():
            advance(folder, setting, year)
            print(folder.name, "year", year, flush=True)
    return folder


def assemble(folders: list[Path], design: list[tuple[bool, ...]]) -> tuple[xr.Dataset, xr.Dataset]:
    """The kept years in xshapley's standard layout; and the global means of all the years."""
    years = np.arange(1, SPINUP_YEARS + KEPT_YEARS + 1)
    saved = [[dict(np.load(f / f"year{year}.npz")) for year in years] for f in folders]
    grid = saved[0][0]
    weights = np.polynomial.legendre.leggauss(grid["lat"].size)[1]

    def stack(name: str) -> np.ndarray:
        return np.array([[year[name] for year in run] for run in saved], np.float32)

    ds = xr.Dataset()
    for name, (standard_name, long_name, units) in FIELDS.items():
        attrs = {"standard_name": standard_name, "long_name": long_name, "units": units}
        attrs["cell_methods"] = "time: mean"
        ds[name] = (("run", "time", "lat", "lon"), stack(name)[:, SPINUP_YEARS:], attrs)
        # Rounding to 0.01 K, 0.1% and less: far below the scatter between years, and it compresses.
        bits = 15 if name == "tas" else 9
        ds[name].encoding = {"zlib": True, "complevel": 9, "shuffle": True}
        ds[name].encoding |= {"significant_digits": bits, "quantize_mode": "BitRound"}
    for name in ("ua", "va"):
        ds[name].attrs["comment"] = f"on the lowest model level, sigma = {grid['sigma']:.2f}"
    edges = 360.0 * np.stack([years - 1, years], axis=1)[SPINUP_YEARS:]
    time = {"units": "days since 0001-01-01", "calendar": "360_day", "bounds": "time_bnds"}
    ds = ds.assign_coords(
        time=("time", edges.mean(1), {"standard_name": "time", "axis": "T", **time}),
        lat=("lat", grid["lat"], {"standard_name": "latitude", "units": "degrees_north"}),
        lon=("lon", grid["lon"], {"standard_name": "longitude", "units": "degrees_east"}),
        factors=list(LEVELS),
        active=(("run", "factors"), np.array(design)),
    )
    ds["time_bnds"] = (("time", "bnds"), edges)
    ds["gw"] = ("lat", weights, {"long_name": "Gaussian weights", "units": "1"})
    land = {"standard_name": "land_binary_mask", "units": "1"}
    ds["land"] = (("lat", "lon"), grid["land"].round().astype("int8"), land)
    ds.attrs = {
        "Conventions": "CF-1.11",
        "title": "A 2^4 factorial experiment with ExoPlaSim",
        "source": f"ExoPlaSim {version('exoplasim')}, T21, 5 levels, 5 m slab ocean",
        "comment": "Settings (off, on): co2 {} ppm, orography {} times today's, "
        "obliquity {} degrees, solar constant {} W m-2".format(*LEVELS.values()),
    }
    means = {
        name: (("run", "year"), stack(name).mean(-1, dtype=float) @ weights / 2)
        for name in ("tas", "toa")
    }
    labels = ["+".join(itertools.compress(LEVELS, row)) or "all-off" for row in design]
    return ds, xr.Dataset(means, {"run": labels, "year": years})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workdir", type=Path)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--output", type=Path, default=Path("plasim.nc"))
    args = parser.parse_args()
    workdir = args.workdir.resolve()
    build(workdir)
    design = [row[::-1] for row in itertools.product((False, True), repeat=len(LEVELS))]
    with ProcessPoolExecutor(args.workers) as pool:
        # The warmest first: if any run is unstable it is they, and that should show early.
        folders = list(pool.map(run, itertools.repeat(workdir), design[::-1]))[::-1]
    runs, means = assemble(folders, design)
    runs.to_netcdf(args.output)
    means.to_dataframe().round(3).to_csv(args.output.with_name("plasim_spinup.csv"))


if __name__ == "__main__":
    main()
