"""Stack runs that can be compared, in the standard layout."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xshapley.cf.description import Description, describe
from xshapley.cf.roles import IS_FIELD
from xshapley.experiment.layout import FACTORS, free_name, with_design
from xshapley.games.coalitions import Names
from xshapley.games.errors import MismatchError, listing
from xshapley.reading import lazy
from xshapley.reading.ahead import reading_ahead
from xshapley.reading.aligning import aligned
from xshapley.reading.comparing import Reference, common_fields, commonest, refuse_shared_files
from xshapley.reading.conclusions import record
from xshapley.reading.findings import Findings
from xshapley.reading.joining import Joiner
from xshapley.reading.options import Options
from xshapley.reading.reducing import Run
from xshapley.sources.runs import RunSource

# A control's mean is taken as exact. If it is of fewer times the years of the other runs than
# this, its noise would add more than a tenth to their standard errors.
_LONG_CONTROL = 5


def _named(names: Names, sources: Sequence[RunSource]) -> dict[str, RunSource]:
    named: dict[str, RunSource] = {}
    for number, source in enumerate(sources):
        where = source.describe(names)
        named[f"{where} (run {number})" if where in named else where] = source
    return named


def _open_all(
    sources: Mapping[str, RunSource], controls: list[str], options: Options, findings: Findings
) -> dict[str, Run]:
    runs = {}
    for where, source in sources.items():
        try:
            joiner = Joiner(where, options, len(sources), findings)
            runs[where] = joiner.open(source.parts, as_mean=where in controls)
        except MismatchError as error:
            findings.problem(where, str(error))
            findings.cause = findings.cause or error.__cause__
    refuse_shared_files(sources, options, findings)
    if runs.keys() <= set(controls):
        findings.raise_problems()
    return runs


def _at_every_step(control: Description, reference: Reference, options: Options) -> Description:
    """A control's mean, standing for each of the reference's steps."""
    dim, theirs = reference.run.time_dim, reference.run.ds
    stepped = [name for name in reference.fields if dim in theirs.variables[name].dims]
    ds = lazy.chunked(control.ds, stepped, options.chunks, 1)
    fields = {name: ds.variables[name] for name in stepped}
    repeated = {k: v.set_dims({dim: theirs.sizes[dim], **v.sizes}) for k, v in fields.items()}
    return control.of(ds.assign(repeated), None)


def _note_short_control(control: Run, run: Run, findings: Findings) -> None:
    if control.used and run.used and run.used.calendar:
        ratio = np.ptp(control.used.span) / max(np.ptp(run.used.span), 1)
        if ratio < _LONG_CONTROL:
            findings.note(
                "the control's mean is taken as exact, though the control is less than "
                f"{_LONG_CONTROL} times as long as the period: error bars leave out its noise"
            )


def marked(ds: xr.Dataset, fields: Sequence[Hashable], apart: Sequence[Hashable]) -> xr.Dataset:
    """So that a field that looks like part of the grid is taken for a field hereafter."""
    recognised = describe(ds, apart).fields
    for name in (name for name in fields if name not in recognised):
        ds.variables[name].attrs[IS_FIELD] = 1
    return ds


def _stacked(
    reference: Reference, runs: list[Description], options: Options
) -> tuple[xr.Dataset, str]:
    grid, taken = reference.grid(), [*reference.run.ds.dims, *reference.run.ds.variables]
    if FACTORS in taken:
        raise MismatchError(f"the runs use the name `{FACTORS}`. Rename it with preprocess=.")
    dim, stacks = free_name("run", taken), {}
    for name in reference.fields:
        data = lazy.stacked([run.ds.variables[name] for run in runs], options.chunks, len(runs))
        field = reference.run.ds.variables[name]
        stacks[name] = lazy.like_field(field, (dim, *field.dims), data)
        if isinstance(options.chunks, Mapping) and dim in options.chunks:
            stacks[name] = stacks[name].chunk({dim: options.chunks[dim]})
    ds = xr.Dataset(stacks, grid.coords, grid.attrs).assign(grid.data_vars)
    return marked(ds, reference.fields, [dim]), dim


def refuse_unknown_units(options: Options, fields: Sequence[Hashable]) -> None:
    if unknown := [name for name in options.units if name not in fields]:
        raise MismatchError(
            f"units= names {listing(unknown)}, but the fields are {listing(fields)}."
        )


def assemble(names: Names, sources: Sequence[RunSource], options: Options) -> xr.Dataset:
    """The runs along a new dimension, in this order; or one MismatchError for all that is wrong."""
    findings, named = Findings(), _named(names, sources)
    controls = [k for k, run in named.items() if options.control == "mean" and not run.active.any()]
    if options.control == "mean" and len(controls) in (0, len(named)):
        raise MismatchError('control="mean" needs an all-off run, and others to compare with it.')
    with reading_ahead((part for source in sources for part in source.parts), options.group):
        runs = _open_all(named, controls, options, findings)
    fields = common_fields({k: r.description for k, r in runs.items()}, options.variables, findings)
    forced = {where: run for where, run in runs.items() if where not in controls}
    first = commonest({k: r.description for k, r in forced.items()}, fields, options.time is None)
    runs |= aligned(forced, first, options.time, findings)

    reference = Reference(runs[first].description, first, fields, names, options.gives_anomalies)
    conformed = []
    for where, run in runs.items():
        description = run.description
        if where in controls:
            description = _at_every_step(description, reference, options)
            _note_short_control(run, runs[first], findings)
        conformed.append(
            description if where == first else reference.hold(description, where, findings)
        )
    findings.raise_problems()
    refuse_unknown_units(options, fields)
    findings.give_cautions()

    ds, dim = _stacked(reference, conformed, options)
    ds.attrs |= record(runs, first, options, findings)
    if any(source.member for source in sources):
        member = free_name("member", [*ds.dims, *ds.variables])
        ds = ds.assign_coords({member: (dim, [source.member or "" for source in sources])})
    return with_design(ds, dim, names, np.array([source.active for source in sources]))
