"""One Dataset, described once. Whatever needs to know what a variable is, asks here."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from xshapley.cf import axes
from xshapley.cf.areas import Areas, computed_areas, stored_areas
from xshapley.cf.attributes import linked, standard_name, terms
from xshapley.cf.cells import Cells, are_indices, are_latitudes, counts_from_one, rotated_pole
from xshapley.cf.clocks import Clocks
from xshapley.cf.conventions import entries, is_marked
from xshapley.cf.decoding import decode
from xshapley.cf.roles import AREAS, Role, Roles, Verdict
from xshapley.cf.timeline import Timeline
from xshapley.games.coalitions import Floats

_ALONG_GRID = re.compile(r"(^|_)([xy]|grid_(eastward|northward))_")
_ALONG_EARTH = re.compile(r"(^|_)(eastward|northward)_")


class Description:
    """Each part is worked out when first needed, and kept. No field is ever read.

    `apart` are dimensions that are not the grid's, such as that of the runs. `asked_for` are
    variables to be taken for fields if they can be. `calendar` is for dates that declare none.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        apart: Collection[Hashable] = (),
        asked_for: Collection[Hashable] = (),
        calendar: str | None = None,
    ) -> None:
        self.ds, self.apart, self.calendar = ds, tuple(apart), calendar
        self._asked_for = asked_for
        self._verdicts: dict[Hashable, Verdict] = {}
        self._cells: dict[Hashable, Cells | None] = {}
        self._areas: dict[Hashable, Areas | None] = {}

    def of(self, ds: xr.Dataset, time: Timeline | None) -> Description:
        """For a Dataset made from this one, with that timeline. Its variables keep their roles."""
        derived = Description(ds, self.apart, self._asked_for, self.calendar)
        derived._verdicts = self.roles
        derived.__dict__.update(time=time, time_dim=None if time is None else time.dim)
        return derived

    def replacing(self, variables: Mapping[Hashable, xr.Variable]) -> Description:
        """With these variables in another form, which means the same."""
        if not variables:
            return self
        coords = {name: v for name, v in variables.items() if name in self.ds.coords}
        others = {name: v for name, v in variables.items() if name not in coords}
        ds = self.ds.assign_coords(coords) if coords else self.ds
        return self.of(ds.assign(others) if others else ds, self.time)

    def renamed(self, names: Mapping[Hashable, Hashable]) -> Description:
        """With other names for these variables and dimensions."""
        time = self.time
        if time is not None:
            time = replace(time, dim=names.get(time.dim, time.dim))
        derived = self.of(self.ds.rename(names), time)
        derived._verdicts = {names.get(name, name): role for name, role in self.roles.items()}
        return derived

    def beside(self, other: Description, ds: xr.Dataset) -> Description:
        """For a Dataset that holds the variables of both."""
        derived = self.of(ds, self.time if self.time_dim is not None else other.time or self.time)
        derived._verdicts = other.roles | self.roles
        return derived

    @cached_property
    def _axes(self) -> dict[Hashable, str | None]:
        return {name: axes.axis_of(name, variable) for name, variable in self.ds.variables.items()}

    @cached_property
    def bounds(self) -> dict[Hashable, Hashable | None]:
        """The variables that hold bounds, each with the one that it bounds."""
        return axes.bounds_of(self.ds)

    @cached_property
    def time_dim(self) -> Hashable | None:
        return axes.find_time(self.ds, self._axes, self.apart)

    @cached_property
    def roles(self) -> dict[Hashable, Verdict]:
        if self._verdicts.keys() >= self.ds.variables.keys():
            return {name: self._verdicts[name] for name in self.ds.variables}
        judge = Roles(self.ds, self._axes, self.bounds, self.time_dim, self.apart)
        return {
            name: self._verdicts.get(name) or judge.verdict(name, name in self._asked_for)
            for name in self.ds.variables
        }

    def having(self, *roles: Role) -> list[Hashable]:
        return [name for name, verdict in self.roles.items() if verdict.role in roles]

    @cached_property
    def fields(self) -> list[Hashable]:
        return self.having(Role.FIELD)

    def axis(self, name: Hashable) -> str | None:
        """What a coordinate measures along: one of `axes.POSITIONS`, "time" or "vertical"."""
        if name == self.time_dim:
            return "time"
        if name not in self.roles or name in self.bounds or name in self.fields:
            return None
        return self._axes[name]

    @cached_property
    def time(self) -> Timeline | None:
        clocks = self.having(Role.CLOCK)
        return Clocks(self.ds, clocks, self.bounds, self.time_dim, self.calendar).timeline()

    def _position(
        self, name: Hashable, axis: str, beside: Hashable | None = None
    ) -> Hashable | None:
        """The variable that best places the cells of `name` along that axis."""
        variables = self.ds.variables
        dims, listed = set(variables[name].dims), linked(variables[name], "coordinates")
        found = [
            key
            for key in self.having(Role.PLACE)
            if self.axis(key) == axis and self._space(key) and dims >= {*variables[key].dims}
        ]
        partner = str(beside).lower().replace("lat", "lon")

        def rank(key: Hashable) -> tuple[bool, ...]:
            is_nominal = is_marked(variables[key].attrs, "nominal")
            return (
                key not in listed,
                is_nominal or counts_from_one(variables[key]),
                key not in dims,
                partner not in str(key).lower(),
            )

        found.sort(key=rank)
        if axis in axes.LATITUDES:
            return next((key for key in found if are_latitudes(key, variables[key])), None)
        return next(iter(found), None)

    def _space(self, name: Hashable | None) -> list[Hashable]:
        dims = () if name is None else self.ds.variables[name].dims
        return [dim for dim in dims if dim != self.time_dim and dim not in self.apart]

    def _layout(self, name: Hashable) -> Hashable:
        """What variables on the same cells have in common."""
        variable = self.ds.variables[name]
        links = (linked(variable, key) for key in ("coordinates", "cell_measures", "grid_mapping"))
        return frozenset(variable.dims), tuple(map(tuple, links))

    def cells(self, name: Hashable) -> Cells | None:
        """The horizontal cells of a variable, if anything places them."""
        if (key := self._layout(name)) not in self._cells:
            self._cells[key] = self._find_cells(name)
        return self._cells[key]

    def _find_cells(self, name: Hashable) -> Cells | None:
        variables = self.ds.variables
        mappings = [key for key in linked(variables[name], "grid_mapping") if key in variables]
        poles = (rotated_pole(variables[key]) for key in mappings or variables)
        pole = next(filter(None, poles), None)
        for north, east in zip(axes.LATITUDES, axes.LONGITUDES, strict=True):
            if (lat := self._position(name, north)) is not None:
                lon = self._position(name, east, beside=lat)
                if lon is not None and are_indices(variables[lat], variables[lon]):
                    continue
                dims = tuple(dict.fromkeys(self._space(lat) + self._space(lon)))
                return Cells(variables, lat, lon, dims, north == "grid_latitude", pole)
        return None

    def areas(self, name: Hashable) -> Areas | None:
        """The file's own areas, else computed ones. None if there is no way to know them."""
        if (key := self._layout(name)) not in self._areas:
            self._areas[key] = self._find_areas(name)
        return self._areas[key]

    def _find_areas(self, name: Hashable) -> Areas | None:
        variable, cells = self.ds.variables[name], self.cells(name)
        preferred = [terms(variable, "cell_measures").get("area", "").lower()]
        if cells is not None:
            preferred += [
                area for lat, area in entries("area_beside") if lat == str(cells.lat).lower()
            ]
        stored = [key for key, verdict in self.roles.items() if verdict.reason == AREAS]
        for key in sorted(stored, key=lambda key: str(key).lower() not in preferred):
            dims = set(self._space(key))
            fits = dims == set(cells.dims) if cells else dims and dims <= set(variable.dims)
            if fits and key != name:
                sizes = self.ds.variables[key]
                first = {dim: 0 for dim in sizes.dims if dim not in dims}
                return stored_areas(f"the variable {key}", sizes.isel(first), cells)
        if cells is None:
            return self._equal_areas(variable)
        for a, b, power in entries("sides"):
            if all(key in self.roles and {*self._space(key)} == {*cells.dims} for key in (a, b)):
                product = decode(cells.first(a)) * decode(cells.first(b))
                sizes = product.where(product > 0) ** power
                return stored_areas(f"the variables {a} and {b}", sizes, cells)
        return computed_areas(cells, {owner: key for key, owner in self.bounds.items()})

    def _equal_areas(self, variable: xr.Variable) -> Areas | None:
        """HEALPix gives its cells no positions, and all the same size."""
        for key in linked(variable, "grid_mapping"):
            mapping = self.ds.variables[key].attrs if key in self.ds.variables else {}
            if mapping.get("grid_mapping_name") == "healpix":
                dims = [dim for dim in variable.dims if str(dim).lower().startswith("cell")]
                if len(dims) == 1:
                    ones = xr.Variable(dims, np.ones(variable.sizes[dims[0]]))
                    return Areas(ones, "HEALPix, whose cells are all of one size")
        return None

    def flat_areas(self, name: Hashable) -> Floats:
        """An area for each of the variable's values, flattened; all equal if they are not known."""
        variable, areas = self.ds.variables[name], self.areas(name)
        if areas is None:
            return np.ones(variable.size)
        return areas.weights.set_dims(dict(variable.sizes)).values.ravel()

    def along_grid(self, name: Hashable) -> bool:
        """Whether this component of a vector follows the grid, rather than east or north."""
        variable = self.ds.variables[name]
        if is_marked(variable.attrs, "along_earth"):
            return False
        quantity = standard_name(variable)
        if is_marked(variable.attrs, "along_grid_for_sure") or _ALONG_GRID.search(quantity):
            return True
        return is_marked(variable.attrs, "along_grid") and not _ALONG_EARTH.search(quantity)


def describe(
    ds: xr.Dataset,
    apart: Iterable[Hashable] = (),
    asked_for: Collection[Hashable] = (),
    calendar: str | None = None,
) -> Description:
    """See `Description`."""
    return Description(ds, tuple(apart), asked_for, calendar)
