"""The positions and areas of cells, where a model keeps them in a file of their own."""

from __future__ import annotations

from collections.abc import Hashable
from os import PathLike
from pathlib import Path

import xarray as xr

from xshapley.cf.axes import POSITIONS
from xshapley.cf.conventions import entries, is_named
from xshapley.cf.description import Description, describe
from xshapley.cf.roles import AREAS, Role
from xshapley.games.errors import MismatchError, listing
from xshapley.reading.conforming import conform
from xshapley.reading.netcdf import open_raw


def open_mesh(source: str | PathLike[str] | xr.Dataset) -> Description:
    """The mesh's positions, their bounds and the areas, in memory, and nothing else of its file."""
    ds = source if isinstance(source, xr.Dataset) else open_raw(Path(source).expanduser())
    whole = describe(ds)
    positions = [name for name in whole.having(Role.PLACE) if whole.axis(name) in POSITIONS]
    bounds = [name for name, owner in whole.bounds.items() if owner in positions]
    areas = [
        name
        for name, verdict in whole.roles.items()
        if verdict.reason == AREAS or (is_named(name, "area") and ds.variables[name].ndim)
    ]
    sides = [name for *pair, _ in entries("sides") for name in pair if name in ds.variables]
    if not positions and not areas:
        raise MismatchError(
            f"the mesh {ds.encoding.get('source', '')} holds no latitudes, longitudes or cell "
            f"areas, only {listing(ds.variables)}. Give another file as mesh=, or a Dataset in "
            "which they have their CF standard names."
        )

    dims = {dim for name in positions for dim in ds.variables[name].dims}
    placed = {dim for dim in dims if dim in positions or ds.sizes[dim] > 1}

    def flat(name: Hashable) -> xr.Variable:
        variable = ds.variables[name].to_base_variable()
        # NEMO gives its mesh a time axis of one step, and FESOM has areas for every level.
        spare = [dim for dim in variable.dims[:-1] if dim not in placed]
        return variable.isel(dict.fromkeys(spare, 0)) if placed else variable

    coords = {name: flat(name) for name in positions}
    attrs = {key: ds.attrs[key] for key in entries("mesh_id") if key in ds.attrs}
    mesh = xr.Dataset({name: flat(name) for name in bounds + areas + sides}, coords, attrs)
    for name in areas:
        mesh.variables[name].attrs["standard_name"] = "cell_area"
    return describe(mesh.compute())


def _dimension_names(mesh: Description, run: Description) -> dict[Hashable, Hashable]:
    """ICON's mesh has `cell` where its output has `ncells`: only their length links the two."""
    placed = [name for name in mesh.ds.variables if name not in mesh.bounds]
    ours = dict.fromkeys(dim for name in placed for dim in mesh.ds.variables[name].dims)
    free = [dim for dim in run.ds.dims if dim not in mesh.ds.dims and dim != run.time_dim]
    names = {}
    for dim in (dim for dim in ours if dim not in run.ds.dims):
        alike = [other for other in free if run.ds.sizes[other] == mesh.ds.sizes[dim]]
        alike = [other for other in alike if run.axis(other) == mesh.axis(dim)]
        if len(alike) == 1:
            names[dim] = alike[0]
    return names


def on_mesh(run: Description, mesh: Description) -> Description:
    """The run with what the mesh says of its cells. What both say must agree."""
    mesh = mesh.renamed(_dimension_names(mesh, run))
    owners = {name: mesh.bounds.get(name) or name for name in mesh.ds.variables}
    foreign = [k for k, v in owners.items() if not {*mesh.ds.variables[v].dims} <= {*run.ds.dims}]
    if len(foreign) == len(owners):
        raise MismatchError(
            f"the mesh, with the dimensions {dict(mesh.ds.sizes)}, does not fit the run's "
            f"{dict(run.ds.sizes)}. Give the mesh= that the run was made on"
        )
    # Where the run has no labels of its own, the mesh's are taken in the order that they come.
    mesh = mesh.of(mesh.ds.drop_vars(foreign), None)
    labels = {k: v for k, v in mesh.ds.indexes.items() if k not in run.ds.variables}
    fitting = {k: mesh.ds.variables[k] for k in labels if len(labels[k]) == run.ds.sizes[k]}
    run = run.of(run.ds.assign_coords(fitting), run.time) if fitting else run
    conformed = conform(mesh, run, [])
    if conformed.problems:
        raise MismatchError(f"the mesh= is unlike the run: {'; '.join(conformed.problems)}")
    fitted = conformed.run.ds
    new = {name: fitted.variables[name] for name in fitted.variables if name not in run.roles}
    coords = {name: new.pop(name) for name in fitted.coords if name in new}
    return run.beside(conformed.run, run.ds.assign_coords(coords).assign(new))
