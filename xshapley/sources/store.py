"""The run store on disk: `store.json`, and one NetCDF file per coalition, named by its bits.

Beside them are notes that a reader may ignore: which runs failed, and which command made the rest.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xshapley.experiment.metadata import LINKS, storable
from xshapley.games.coalitions import Names, as_masks, as_rows, factor_names, members
from xshapley.games.errors import DesignError, listing
from xshapley.writing.atomic import replacing
from xshapley.writing.library import NETCDF_LOCK

FORMAT_VERSION = 1
_INDEX = "store.json"
_RUN = re.compile(r"run-([0-9a-f]+)(\.nc|\.txt)")
_MOST_FACTORS = 960  # four to a character, in a file name of at most 255
_LINKS = ("units", "calendar", "bounds", *LINKS)


class Provenance(NamedTuple):
    """The command that makes a store's runs, and each factor's settings: off, and on."""

    arguments: list[str]
    settings: dict[str, list[str]]


def is_store(path: Path) -> bool:
    return (path / _INDEX).is_file()


def _in_seconds(span: xr.Variable) -> xr.Variable:
    """With the mark that xarray gives a span of time, though only in its later releases."""
    attrs = span.attrs | {"units": "seconds", "dtype": span.dtype.name}
    return xr.Variable(span.dims, span.values / np.timedelta64(1, "s"), attrs)


def with_spans_restored(run: xr.Dataset) -> xr.Dataset:
    """An undecoded run, with timedeltas in the coordinates that had them, such as lead times."""
    spans = {}
    for name, stored in run.coords.items():
        attrs = {key: value for key, value in stored.attrs.items() if key != "_FillValue"}
        if str(attrs.get("dtype")).startswith("timedelta64") and "units" in attrs:
            dtype, units = attrs.pop("dtype"), attrs.pop("units")
            values = pd.to_timedelta(stored.values.ravel(), units).to_numpy(dtype)
            spans[name] = xr.Variable(stored.dims, values.reshape(stored.shape), attrs)
    return run.assign_coords(spans)


def _for_disk(run: xr.Dataset) -> xr.Dataset:
    """The run without anything that would fail to be written, or would be written with loss."""
    stacked: list[Hashable] = [
        name for name, index in run.indexes.items() if name in run.dims and index.nlevels > 1
    ]
    run = run.reset_index(stacked).copy()
    spans = {k: _in_seconds(v.variable) for k, v in run.coords.items() if v.dtype.kind == "m"}
    run = run.assign_coords(spans)
    run.attrs = storable(run.attrs)
    for variable in run.variables.values():
        variable.attrs = storable(variable.attrs)
        variable.encoding = {k: v for k, v in variable.encoding.items() if k in _LINKS}
    return run


class Store:
    """Coalitions are integers here, with a bit for each of `names` in the caller's order."""

    def __init__(self, path: Path, names: Names | None = None, seed: int = 0) -> None:
        """Open the store; or, given `names`, make it if need be, and note a seed for it."""
        self.path = path
        self.work = path / "work"
        self.failed = path / "failed"
        self.command_file = path / "command.json"
        if names is not None and not is_store(path):
            self._create(names, seed)
        try:
            index = json.loads((path / _INDEX).read_text("utf-8"))
            version = int(index["version"])
            if version <= FORMAT_VERSION:
                self._stored, self.seed = factor_names(index["factors"]), int(index["seed"])
        except (ValueError, KeyError, TypeError) as error:
            raise DesignError(f"{path / _INDEX} is damaged ({error!r}). Restore it.") from error
        if version > FORMAT_VERSION:
            raise DesignError(
                f"the store {path} has format version {version}, and this xshapley reads up to "
                f"{FORMAT_VERSION}. Upgrade xshapley."
            )
        self.names = names or self._stored
        if set(self.names) != set(self._stored):
            raise DesignError(
                f"the store {path} was made for the factors {listing(self._stored, most=20)}, not "
                f"{listing(self.names, most=20)}. Give another folder as the store."
            )
        self._to_stored = [self.names.index(name) for name in self._stored]

    def _create(self, names: Names, seed: int) -> None:
        if len(names) > _MOST_FACTORS:
            raise DesignError(f"a store takes at most {_MOST_FACTORS} factors, not {len(names)}.")
        if any(self.path.glob("run-*.nc")) and not is_store(self.path):
            raise DesignError(
                f"{self.path} holds files called run-*.nc but no {_INDEX} to say what they are. "
                "Restore that file, or give an empty folder as the store."
            )
        index = {"format": "xshapley run store", "version": FORMAT_VERSION, "factors": names}
        with replacing(self.path / _INDEX, overwrite=False) as scratch:
            scratch.write_text(json.dumps(index | {"seed": str(seed)}, indent=1), "utf-8")

    def file(self, mask: int) -> Path:
        n = len(self.names)
        (stored,) = as_masks(as_rows([mask], n)[:, self._to_stored])
        digits = math.ceil(n / 4)
        return self.path / f"run-{stored:0{digits}x}.nc"

    def masks(self) -> list[int]:
        """The coalitions that have a run."""
        return self._named_by(self.path.glob("*.nc"))

    def failed_masks(self) -> list[int]:
        """The coalitions whose runs failed, and were skipped."""
        return self._named_by(self.failed.glob("*.txt"))

    def _named_by(self, files: Iterable[Path]) -> list[int]:
        found = (_RUN.fullmatch(path.name) for path in files)
        rows = as_rows(sorted(int(name[1], 16) for name in found if name), len(self.names))
        return as_masks(rows[:, [self._stored.index(name) for name in self.names]])

    def save(self, mask: int, run: xr.Dataset, rejected: bool = False) -> Path:
        """Keep a run. A rejected one is set apart, where it is not taken for a finished run."""
        path = self.file(mask)
        if rejected:
            path = self.path / "rejected" / path.name
        on = members(self.names, as_rows([mask], len(self.names))[0])
        run = _for_disk(run).assign_attrs(shapley_coalition=json.dumps(on))
        with replacing(path, overwrite=rejected) as scratch, NETCDF_LOCK:
            run.to_netcdf(scratch, engine="netcdf4")
        if not rejected:
            self._failure_file(mask).unlink(missing_ok=True)
        return path

    def _failure_file(self, mask: int) -> Path:
        return self.failed / self.file(mask).with_suffix(".txt").name

    def save_failure(self, mask: int, reason: str) -> None:
        with replacing(self._failure_file(mask)) as scratch:
            scratch.write_text(f"{reason}\n", "utf-8", errors="replace")

    def failure(self, mask: int) -> str | None:
        """Why this coalition's run failed and was skipped, if it was."""
        try:
            return self._failure_file(mask).read_text("utf-8", errors="replace").rstrip()
        except FileNotFoundError:
            return None

    def provenance(self, current: Provenance) -> Provenance:
        """What made the runs here. If there are none, or nothing says, `current` is noted."""
        if not (self.command_file.exists() and self.masks()):
            with replacing(self.command_file) as scratch:
                scratch.write_text(json.dumps(current._asdict(), indent=1), "utf-8")
            return current
        try:
            return Provenance(**json.loads(self.command_file.read_text("utf-8")))
        except (ValueError, TypeError) as error:
            raise DesignError(f"{self.command_file} is damaged ({error!r}). Delete it.") from error
