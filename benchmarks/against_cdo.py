"""Whole commands on compressed archives, start-up included, beside CDO on the same cores."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import comb
from pathlib import Path

import numpy as np
import xarray as xr
from archives import FACTORS, LONG, PACKED, WHOLE, YEARLY, Archive
from timing import race, report

CORES = len(os.sched_getaffinity(0))
CDO = ("cdo", "-s", "-O")
MEAN = ("--time", "mean")
# The command, which prints its own peak memory in kB as it ends.
WATCHED = """
import atexit
from xshapley.cli import main
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
main()
"""


def call(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[:4]} failed: {done.stderr[-2000:]}")
    return done.stdout


def call_all(commands: Sequence[Sequence[object]]) -> None:
    """One on each core at a time."""
    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(lambda command: call(*command), commands))


def attribute(archive: Archive, root: Path, *flags: str) -> None:
    output = root / "ours.nc"
    call(sys.executable, "-m", "xshapley", "attribute", archive.pattern(root), *flags, "-o", output)


def check(archive: Archive, root: Path, *flags: str) -> None:
    call(sys.executable, "-m", "xshapley", "check", archive.pattern(root), *flags)


def weight(run: str, factor: int) -> float:
    """Of a run such as `0_1_1_0`, in that factor's Shapley value."""
    switches = [int(switch) for switch in run.split("_")]
    others_on = sum(switches) - switches[factor]
    sign = 1 if switches[factor] else -1
    return sign / (len(FACTORS) * comb(len(FACTORS) - 1, others_on))


def means_by_cdo(archive: Archive, root: Path) -> None:
    """The means alone: nothing is compared or attributed."""
    commands = []
    for run in archive.runs():
        files = archive.files(root, run)
        joined = ["-mergetime", *files] if files[1:] else files
        commands.append([*CDO, "timmean", *joined, root / f"cdo-{run}.nc"])
    call_all(commands)


def sums_by_cdo(archive: Archive, root: Path, processes: int) -> None:
    """Each process reads the runs once, and writes its share of the factors."""
    named = []
    for run in archive.runs():
        named += [f"-chname,tas,r{run}", *archive.files(root, run)]
    commands = []
    for number in range(processes):
        sums = (
            f"{FACTORS[k]}=" + "+".join(f"({weight(run, k)})*r{run}" for run in archive.runs())
            for k in range(number, len(FACTORS), processes)
        )
        operators = [f"expr,{';'.join(sums)}", "-merge", *named]
        commands.append([*CDO, "-f", "nc4", "-z", "zip_1", *operators, root / f"cdo-{number}.nc"])
    call_all(commands)


def assert_same_means(archive: Archive, root: Path) -> None:
    """CDO gives every month the same weight, which moves a mean of this noise by some 1e-3 K."""
    means = {run: xr.load_dataset(root / f"cdo-{run}.nc")["tas"] for run in archive.runs()}
    theirs = sum(weight(run, 0) * mean.values[0].astype(float) for run, mean in means.items())
    np.testing.assert_allclose(xr.load_dataset(root / "ours.nc")["tas"][0], theirs, atol=5e-3)


def against(ours: float, theirs: float) -> str:
    return f"{ours / theirs:.2f} times CDO ({ours:.1f} s, {theirs:.1f} s)"


def means(root: Path) -> None:
    cases = {
        WHOLE: "16 compressed runs of 600 months, `attribute --time mean`",
        YEARLY: "... as a file per year",
        PACKED: "... packed as int16, in chunks of 60 steps",
    }
    for archive, case in cases.items():
        archive.write(root)
        command = partial(attribute, archive, root, *MEAN)
        ours, theirs = race(command, partial(means_by_cdo, archive, root), rounds=7)
        assert_same_means(archive, root)
        report(case, against(ours, theirs), "at most 1")
    for flags in ((), MEAN):
        command = partial(attribute, WHOLE, root, *MEAN)
        checking, attributing = race(partial(check, WHOLE, root, *flags), command)
        measured = f"{checking / attributing:.2f} times the first row ({checking:.1f} s)"
        report(f"`{' '.join(['check', *flags])}` on the first", measured, "at most 0.5")


def steps(root: Path) -> None:
    """CDO is given the faster of one process and one on each core."""
    WHOLE.write(root)
    ways = [partial(sums_by_cdo, WHOLE, root, count) for count in {1, min(CORES, len(FACTORS))}]
    (ours,) = race(partial(attribute, WHOLE, root), rounds=2)
    theirs = min(race(*ways, rounds=1))
    with xr.open_dataset(root / "ours.nc") as phi, xr.open_dataset(root / "cdo-0.nc") as sums:
        np.testing.assert_allclose(phi["tas"][0, -1], sums[FACTORS[0]][-1], atol=1e-3)
    report("Every step attributed, to a compressed file", against(ours, theirs), "at most 0.5")


def peak_gigabytes(archive: Archive, root: Path, *flags: str) -> float:
    archive.write(root)
    arguments = ("attribute", archive.pattern(root), *flags, "-o", root / "ours.nc")
    return int(call(sys.executable, "-c", WATCHED, *arguments).split()[-1]) * 1024 / 1e9


def peaks(root: Path) -> None:
    for case, flags in {"of `--time mean`": MEAN, "of every step": ()}.items():
        short, long = (peak_gigabytes(archive, root, *flags) for archive in (WHOLE, LONG))
        measured = f"{short:.2f} GB, {long:.2f} GB"
        report(f"Peak memory {case}: 600 and 6,000 months", measured, "under 1 GB, within 30%")
    (root / "ours.nc").unlink()
