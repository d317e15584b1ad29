"""Every run that is known: given at the start, kept in memory, or in the store."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from xshapley.experiment.experiment import Experiment
from xshapley.experiment.layout import free_name, with_design
from xshapley.games.coalitions import Floats, Names, as_masks, as_rows, label, members
from xshapley.games.errors import MismatchError
from xshapley.models.outputs import Output, Template, labelled
from xshapley.reading import lazy
from xshapley.reading.netcdf import open_file
from xshapley.reading.options import Options
from xshapley.reading.stacking import assemble
from xshapley.sources.runs import RunSource
from xshapley.sources.store import NETCDF_LOCK, Store

# Paths come back to all-off, all-on and their neighbours again and again, so small runs stay read.
_CACHE_BYTES = 2**24
_ARRAY_OVERHEAD_BYTES = 200  # what an array costs beyond its values, which counts for scalars


class Ledger:
    """Coalitions are integers, with a bit per factor."""

    def __init__(self, names: Names, store: Store | None, given: Experiment | None) -> None:
        self.names, self.store = names, store
        self._template: Template | None = None
        self._kept: dict[int, list[Floats]] = {}
        self._cache: OrderedDict[int, list[Floats]] = OrderedDict()
        self._given = given
        self.given: dict[int, list[int]] = {}
        if given:
            for index, mask in enumerate(as_masks(given.design.active)):
                self.given.setdefault(mask, []).append(index)
        self._find_template()

    def _find_template(self) -> None:
        """A new run is held to those that exist, so that the store never holds two grids."""
        if self._template is not None:
            return
        known = list(self.given) or (self.store.masks() if self.store else [])
        if known:
            self.arrays(known[0])

    def label(self, mask: int) -> str:
        return label(self.names, as_rows([mask], len(self.names))[0])

    def members(self, mask: int) -> Names:
        """The factors that are on."""
        return members(self.names, as_rows([mask], len(self.names))[0])

    @property
    def template(self) -> Template:
        self._find_template()  # another process may have made every run
        assert self._template is not None
        return self._template

    def __contains__(self, mask: int) -> bool:
        if mask in self._kept or mask in self._cache or mask in self.given:
            return True
        return self.store is not None and self.store.file(mask).exists()

    def _checked(self, mask: int, output: Output) -> list[Floats]:
        if self._template is None:
            self._template = Template(labelled(output), self.label(mask))
        return self._template.arrays(output)

    def add(self, mask: int, output: Output) -> None:
        """Keep a new run. Raises MismatchError if it cannot be used."""
        self._find_template()
        try:
            arrays = self._checked(mask, output)
        except MismatchError as error:
            message = f"the model's run of {self.label(mask)} cannot be used: {error}."
            if self.store:
                aside = self.store.save(mask, labelled(output), rejected=True)
                message += f" It is set aside as {aside}."
            raise MismatchError(message) from None
        if self.store is None:
            self._kept[mask] = arrays
            return
        try:
            self.store.save(mask, self.template.for_store(output))
        except BaseException:
            self._kept[mask] = arrays  # so that it reaches the user with the error
            raise

    def _given_runs(self, mask: int) -> list[xr.Dataset]:
        assert self._given is not None
        given = self._given
        return [
            given.grid.assign(
                {k: field.isel({given.dim: index}) for k, field in given.fields.items()}
            )
            for index in self.given[mask]
        ]

    def _load(self, mask: int) -> list[Floats]:
        path: Path | None = None
        try:
            if mask in self.given:
                runs = [self._checked(mask, run) for run in self._given_runs(mask)]
                return [np.mean(field, 0, float) for field in zip(*runs, strict=True)]
            assert self.store is not None
            path = self.store.file(mask)
            with NETCDF_LOCK, open_file(path) as run:
                return self._checked(mask, run.load())
        except MismatchError as error:
            way_out = f"Move {path} away, to have it run again" if path else "Drop it from the runs"
            cause = str(error).partition(". ")[0]
            raise MismatchError(
                f"the run of {self.label(mask)} cannot be used: {cause}. {way_out}."
            ) from error

    def arrays(self, mask: int) -> list[Floats]:
        """Each field's values in one run; the mean, if the coalition was given with members."""
        if mask in self._kept:
            return self._kept[mask]
        if mask not in self._cache:
            self._cache[mask] = self._load(mask)
            size = sum(values.nbytes + _ARRAY_OVERHEAD_BYTES for values in self._cache[mask])
            while len(self._cache) > max(1, _CACHE_BYTES // size):
                self._cache.popitem(last=False)
        self._cache.move_to_end(mask)
        return self._cache[mask]

    def _in_memory(self, masks: list[int]) -> xr.Dataset:
        template = self.template
        dim = free_name("run", [*template.run.dims, *template.run.variables])
        stacks = {
            name: lazy.like_field(
                field, (dim, *field.dims), np.stack([self._kept[m][i] for m in masks])
            )
            for i, (name, field) in enumerate(zip(template.names, template.fields, strict=True))
        }
        return with_design(
            template.grid.assign(stacks), dim, self.names, as_rows(masks, len(self.names))
        )

    def dataset(self, masks: Iterable[int]) -> xr.Dataset:
        """These runs in the standard layout: lazy, unless they are all in memory."""
        masks = list(masks)
        if all(mask in self._kept for mask in masks):
            return self._in_memory(masks)
        template, sources = self.template, []
        for mask, row in zip(masks, as_rows(masks, len(self.names)), strict=True):
            if mask in self.given:
                sources += [RunSource(row, [run]) for run in self._given_runs(mask)]
            elif mask in self._kept:
                values = dict(zip(template.names, self._kept[mask], strict=True))
                run = template.run.assign(
                    {k: template.run[k].copy(data=v) for k, v in values.items()}
                )
                sources.append(RunSource(row, [run]))
            elif self.store:
                sources.append(RunSource(row, [self.store.file(mask)]))
        with NETCDF_LOCK:
            return assemble(self.names, sources, Options(template.names))

    def unsaved(self) -> xr.Dataset | None:
        """The finished runs that exist only in memory."""
        return self._in_memory(list(self._kept)) if self._kept else None
