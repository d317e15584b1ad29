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
from xshapley.models.outputs import Output, Template, labelled, read
from xshapley.reading import lazy
from xshapley.reading.options import Options
from xshapley.reading.stacking import assemble
from xshapley.sources.runs import RunSource
from xshapley.sources.store import Store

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

    def _checked(self, mask: int, output: Output) -> tuple[Output, list[Floats]]:
        """The run as the template is laid out, and its fields' values."""
        name = self.label(mask)
        if self._template is None:
            fields = list(self._given.fields) if self._given else []
            self._template = Template(labelled(output), name, self.names, fields)
        conformed = self._template.conformed(output, name)
        return conformed, self._template.arrays(conformed)

    def add(self, mask: int, output: Output) -> None:
        """Keep a new run. Raises MismatchError if it cannot be used."""
        self._find_template()
        try:
            conformed, arrays = self._checked(mask, output)
        except MismatchError as error:
            message = f"the model's run of {self.label(mask)} cannot be used: {error}."
            if self.store:
                aside = self.store.save(mask, labelled(output), rejected=True)
                message += f" It is set aside as {aside}."
            raise MismatchError(message) from None
        self._kept[mask] = arrays  # If it cannot be saved, it reaches the user with the error.
        if self.store:
            self.store.save(mask, self.template.for_store(conformed))
            del self._kept[mask]
        self.template.findings.give_cautions()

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
                runs = [self._checked(mask, run)[1] for run in self._given_runs(mask)]
                return [np.mean(field, 0, float) for field in zip(*runs, strict=True)]
            assert self.store is not None
            path = self.store.file(mask)
            return self._checked(mask, read(path))[1]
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
            self.template.findings.give_cautions()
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
        runs = template.grid.assign(stacks)
        return with_design(runs, dim, self.names, as_rows(masks, len(self.names)))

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
                run = template.with_values(self._kept[mask])
                carried = {*template.names, *template.grid.variables}
                sources.append(RunSource(row, [run.drop_vars({*run.variables} - carried)]))
            elif self.store:
                sources.append(RunSource(row, [self.store.file(mask)]))
        runs = assemble(self.names, sources, Options(template.names))
        coords = template.grid.coords
        # Files give spans of time back as numbers.
        return runs.assign_coords({k: v for k, v in coords.items() if v.dtype.kind == "m"})

    def unsaved(self) -> xr.Dataset | None:
        """The finished runs that exist only in memory."""
        return self._in_memory(list(self._kept)) if self._kept else None
