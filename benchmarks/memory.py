"""Peak memory from monthly files to a table, for runs of 30 and of 300 years. Linux only.

    python benchmarks/memory.py [FOLDER]

The files take 7 GB. They are kept in FOLDER, if one is given, for the next time.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from archives import Archive

ARCHIVES = [Archive(f"{years}-years", 12 * years, months_per_file=120) for years in (30, 300)]
PERIODS = {"The last 30 years": ["--period", "-30"], "Every year": []}
# The child reports for itself: the peak that its parent is told includes the parent's own.
COMMAND = """
import sys
from pathlib import Path
from xshapley.cli import main

main(sys.argv[1:], standalone_mode=False)
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def write_land(root: Path) -> None:
    archive = ARCHIVES[0]
    with xr.open_dataset(archive.files(root, archive.runs()[0])[0], decode_times=False) as ds:
        percent = 50 + 50 * np.sin(np.radians(3 * ds["lon"] + 2 * ds["lat"]))
    percent.attrs = {"units": "%"}
    percent.rename("sftlf").to_netcdf(root / "sftlf.nc")


def peak_megabytes(root: Path, archive: Archive, period: list[str]) -> float:
    flags = (
        "--var tas --season JJA --time yearly --units tas=degC --region Sahel=-18,40,10,20 "
        "--region land=sftlf.nc:sftlf --replicates time -o table.tex"
    )
    arguments = ["attribute", archive.pattern(root), *period, *flags.split()]
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, *arguments], cwd=root, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return int(done.stdout.split()[-1]) * 1024 / 1e6


def measure(root: Path) -> None:
    for archive in ARCHIVES:
        archive.write(root)
    write_land(root)
    print("| Period | Runs of 30 years | Runs of 300 years | Ratio |\n|---|---|---|---|")
    for name, period in PERIODS.items():
        short, long = (peak_megabytes(root, archive, period) for archive in ARCHIVES)
        print(f"| {name} | {short:.0f} MB | {long:.0f} MB | {long / short:.2f} |", flush=True)


def main(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(arguments[0] if arguments else scratch).resolve())


if __name__ == "__main__":
    main(sys.argv[1:])
