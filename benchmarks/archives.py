"""Compressed archives of monthly output, shaped like CMIP's, for the race against CDO."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import h5py
import netCDF4
import numpy as np

FACTORS = ("a", "b", "c", "d")
GRID = (192, 288)
MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
# Each run repeats this many months. Chunks are compressed apart, so no reader can profit by it.
CYCLE = 120
SCALE, OFFSET = 0.002, 270.0


@dataclass(frozen=True)
class Archive:
    """Sixteen runs of `tas`, shuffled and deflated."""

    name: str
    months: int = 600
    months_per_file: int = 600
    dtype: str = "f4"
    chunk: tuple[int, int, int] = (1, *GRID)

    def runs(self) -> list[str]:
        return ["_".join(bits) for bits in product("01", repeat=len(FACTORS))]

    def files(self, root: Path, run: str) -> list[Path]:
        starts = range(0, self.months, self.months_per_file)
        return [root / self.name / f"{run}-{1850 + start // 12}.nc" for start in starts]

    def pattern(self, root: Path) -> str:
        return str(root / self.name / ("_".join(f"{{{name}}}" for name in FACTORS) + "-*.nc"))

    def write(self, root: Path) -> None:
        """Unless an earlier call has."""
        finished = root / self.name / "finished"
        if finished.exists():
            return
        finished.parent.mkdir(parents=True, exist_ok=True)
        for run in self.runs():
            chunks = self._compressed(_weather(run))
            for number, path in enumerate(self.files(root, run)):
                self._write_header(path, number * self.months_per_file)
                self._write_chunks(path, number * self.months_per_file, chunks)
        finished.touch()

    def _corners(self, months: int) -> list[tuple[int, ...]]:
        sizes = zip((months, *GRID), self.chunk, strict=True)
        return list(product(*(range(0, length, size) for length, size in sizes)))

    def _compressed(self, tas: np.ndarray) -> dict[tuple[int, ...], bytes]:
        if self.dtype == "i2":
            tas = np.round((tas - OFFSET) / SCALE).astype("i2")
        chunks = {}
        for corner in self._corners(CYCLE):
            where = tuple(slice(c, c + size) for c, size in zip(corner, self.chunk, strict=True))
            shuffled = tas[where].ravel().view("u1").reshape(-1, tas.itemsize).T
            chunks[corner] = zlib.compress(shuffled.tobytes(), 1)
        return chunks

    def _write_chunks(self, path: Path, start: int, chunks: dict[tuple[int, ...], bytes]) -> None:
        with h5py.File(path, "r+") as file:
            tas = file["tas"]
            tas.resize(self.months_per_file, axis=0)
            for month, *place in self._corners(self.months_per_file):
                chunk = chunks[((start + month) % CYCLE, *place)]
                tas.id.write_direct_chunk((month, *place), chunk)

    def _write_header(self, path: Path, start: int) -> None:
        edges = np.cumsum([0, *np.resize(MONTH_DAYS, start + self.months_per_file)])[start:]
        with netCDF4.Dataset(path, "w") as file:
            file.setncatts({"Conventions": "CF-1.8", "title": "Synthetic monthly means"})
            for dim, size in {"time": None, "lat": GRID[0], "lon": GRID[1], "bnds": 2}.items():
                file.createDimension(dim, size)
            axes = {
                "time": (edges, "days since 1850-01-01", "time"),
                "lat": (np.linspace(-90, 90, GRID[0] + 1), "degrees_north", "latitude"),
                "lon": (np.linspace(0, 360, GRID[1] + 1), "degrees_east", "longitude"),
            }
            for dim, (ends, units, standard_name) in axes.items():
                axis = file.createVariable(dim, "f8", dim)
                axis.setncatts({"units": units, "standard_name": standard_name})
                axis.bounds = f"{dim}_bnds"
                axis[:] = (ends[:-1] + ends[1:]) / 2
                bounds = file.createVariable(axis.bounds, "f8", (dim, "bnds"))
                bounds[:] = np.column_stack([ends[:-1], ends[1:]])
            file["time"].calendar = "noleap"
            packed = self.dtype == "i2"
            storage = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": self.chunk}
            fill = -32767 if packed else 1e20
            tas = file.createVariable("tas", self.dtype, tuple(axes), fill_value=fill, **storage)
            tas.setncatts({"units": "K", "standard_name": "air_temperature"})
            tas.cell_methods = "time: mean"
            if packed:
                tas.setncatts({"scale_factor": np.float32(SCALE), "add_offset": np.float32(OFFSET)})


def _weather(run: str) -> np.ndarray:
    """Noise on a climate that the factors warm, rough enough to deflate to half its size."""
    switches = np.array(run.split("_"), int)
    rng = np.random.default_rng(switches)
    climate = 260 + 40 * np.cos(np.linspace(-np.pi / 2, np.pi / 2, GRID[0]))[:, None]
    warming = switches @ [2.0, 1.0, -0.5, 0.25] + 0.3 * switches[0] * switches[1]
    noise = 0.25 * rng.standard_normal((CYCLE, *GRID), np.float32)
    return (climate + warming).astype("f4") + noise


WHOLE = Archive("whole")
YEARLY = Archive("yearly", months_per_file=12)
PACKED = Archive("packed", dtype="i2", chunk=(60, 96, 144))
LONG = Archive("long", months=6000, months_per_file=6000)
