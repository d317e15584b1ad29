"""What each variable is: a field, which is attributed, or something that must only agree."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from enum import Enum, auto

import xarray as xr

from xshapley.cf.attributes import holds_dates, linked, terms
from xshapley.cf.axes import LATITUDES, LONGITUDES, POSITIONS
from xshapley.cf.conventions import is_named, looks_like
from xshapley.cf.quantities import not_a_quantity

# On a variable that is a field, though it may look like part of the grid.
IS_FIELD = "shapley_field"
AREAS = "the areas of the cells"
# The terms of CF's formulas for height that are surfaces, which a model computes or is given.
_MOVING_SURFACES = ("ps", "eta")
_SURFACES = (*_MOVING_SURFACES, "orog", "depth", "zsurf1", "zsurf2")
_DATE_WORDS = ("of", "the", "calendar", "current", "model", "simulation", "number")
_MESH_COORDINATES = ("node_coordinates", "edge_coordinates", "face_coordinates")


class Role(Enum):
    """What becomes of a variable. All but fields and clocks are carried only where runs agree."""

    FIELD = auto()  # attributed
    PLACE = auto()  # says where the cells and levels are: runs that differ in it are refused
    LABEL = auto()  # names the entries of a dimension: runs are matched by it
    CLOCK = auto()  # dates the steps: runs are compared by their timelines instead
    GRID = auto()  # describes the cells; may be attributed, if asked for
    NOT_A_QUANTITY = auto()  # classes, directions, dates and text: never subtracted
    BOOKKEEPING = auto()  # describes the run or its file


@dataclass(frozen=True)
class Verdict:
    """A role, and what the variable was taken to be, as in "it holds {reason}"."""

    role: Role
    reason: str


class Roles:
    """Judges the variables of one Dataset. `apart` are dimensions that are not the grid's."""

    def __init__(
        self,
        ds: xr.Dataset,
        axes: dict[Hashable, str | None],
        bounds: dict[Hashable, Hashable | None],
        time: Hashable | None,
        apart: Collection[Hashable],
    ) -> None:
        self._variables = ds.variables
        self._coords = set(ds.coords)
        self._axes, self._bounds, self._time, self._apart = axes, bounds, time, set(apart)
        self._measures: dict[Hashable, str] = {}
        self._terms: dict[Hashable, str] = {}
        self._mappings: set[Hashable] = set()
        self._nodes: set[Hashable] = set()
        for variable in ds.variables.values():
            self._measures |= {v: k for k, v in terms(variable, "cell_measures").items()}
            self._terms |= {v: k for k, v in terms(variable, "formula_terms").items()}
            self._mappings.update(linked(variable, "grid_mapping"))
            for key in _MESH_COORDINATES:
                self._nodes.update(linked(variable, key))

    def verdict(self, name: Hashable, asked_for: bool) -> Verdict:
        variable = self._variables[name]
        numeric = variable.dtype.kind in "biufcm"
        is_data = numeric and name not in self._coords
        if is_data and {IS_FIELD, "shapley_method"} & variable.attrs.keys():
            return Verdict(Role.FIELD, "a field")
        if reason := not_a_quantity(name, variable):
            return Verdict(Role.NOT_A_QUANTITY, reason)
        if is_data and asked_for:
            return Verdict(Role.FIELD, "a field that was asked for")
        # xarray makes a coordinate of the surface pressure, if told to follow every link.
        if self._terms.get(name) in _MOVING_SURFACES:
            return Verdict(Role.FIELD, "a field")
        for role, judge in (
            (Role.CLOCK, self._clock),
            (Role.BOOKKEEPING, self._bookkeeping),
            (Role.PLACE, self._place),
            (Role.GRID, self._grid),
            (Role.LABEL, self._label),
        ):
            if reason := judge(name, variable):
                return Verdict(role, reason)
        if holds_dates(variable):
            return Verdict(Role.NOT_A_QUANTITY, "dates")
        if not numeric:
            return Verdict(Role.NOT_A_QUANTITY, "text")
        if is_data and self._axes[name] in LONGITUDES:
            return Verdict(Role.NOT_A_QUANTITY, "longitudes, which wrap round")
        return Verdict(Role.FIELD, "a field") if is_data else Verdict(Role.GRID, "a coordinate")

    def _space(self, variable: xr.Variable) -> set[Hashable]:
        return set(variable.dims) - self._apart - {self._time}

    def _is_list(self, variable: xr.Variable) -> bool:
        """Whether it lies along one dimension, which is neither time nor that of the runs."""
        return variable.ndim == 1 and bool(self._space(variable))

    def _clock(self, name: Hashable, variable: xr.Variable) -> str | None:
        if name in self._bounds:
            owner = self._bounds[name]
            timed = self._axes.get(owner) == "time" or is_named(name, "time_bounds")
            timed = timed or (owner is not None and _is_lead(self._variables[owner]))
            return "the bounds of the time steps" if timed else None
        if self._space(variable):
            return None
        called_time = is_named(name, "time") and not is_named(name, "date_part")
        is_time = self._axes[name] == "time" and (name in self._coords or called_time)
        named = is_named(name, "clock") or is_named(name, "date_text")
        dated = name == self._time or is_time or _is_lead(variable) or named
        return "the dates of the steps" if dated or self._is_date_part(name, variable) else None

    def _is_date_part(self, name: Hashable, variable: xr.Variable) -> bool:
        if not is_named(name, "date_part"):
            return False
        words = str(variable.attrs.get("long_name", "")).lower().split()
        says_no_more = all(word in _DATE_WORDS or is_named(word, "date_part") for word in words)
        return name in self._coords or (variable.dims == (self._time,) and says_no_more)

    def _bookkeeping(self, name: Hashable, variable: xr.Variable) -> str | None:
        if self._space(variable) or not is_named(name, "bookkeeping"):
            return None
        # A result may happen to be called `number`, `seed` or `run`.
        is_measured = variable.dtype.kind == "f" and (variable.ndim or "units" in variable.attrs)
        may_be_result = (name == "number" or is_measured) and name not in self._coords
        return None if may_be_result else "a note on the run"

    def _place(self, name: Hashable, variable: xr.Variable) -> str | None:
        attrs = variable.attrs
        if name in self._bounds:
            return None
        if self._axes[name] in POSITIONS and self._places_cells(name, variable):
            return "positions"
        projected = str(attrs.get("standard_name")).startswith("projection_")
        if name in self._nodes or (projected and self._time not in variable.dims):
            return "positions"
        if "grid_mapping_name" in attrs or name in self._mappings:
            return "the map projection"
        if self._axes[name] == "vertical" and name in self._coords:
            # Heights that vary from cell to cell, or with time, may be the model's own result.
            return "levels" if len(set(variable.dims) - self._apart) <= 1 else None
        # Levels with no dimension of their name are no coordinate, but must match all the same.
        is_upright = is_named(name, "vertical") and {"positive", "axis"} & attrs.keys()
        if (is_upright or is_named(name, "levels")) and self._is_list(variable):
            return "levels"
        is_term = name in self._terms and self._terms[name] not in _SURFACES
        if (is_term or looks_like(name, attrs, "coefficients")) and len(self._space(variable)) <= 1:
            return "coefficients of the levels"
        return None

    def _places_cells(self, name: Hashable, variable: xr.Variable) -> bool:
        """Unlike the latitude of an ice edge, a rain belt or a storm."""
        axis = self._axes[name]
        if name in self._coords:
            return True
        space = self._space(variable)
        partners = LONGITUDES if axis in LATITUDES else LATITUDES
        others = [key for key, other in self._axes.items() if other in partners]
        has_partner = any(self._variables[key].dims == variable.dims for key in others)
        if is_named(name, str(axis)):
            return has_partner or variable.dims != (self._time,)
        if space <= set(others):
            return False
        if has_partner:
            return True
        return variable.attrs.get("standard_name") == axis and self._time not in variable.dims

    def _grid(self, name: Hashable, variable: xr.Variable) -> str | None:
        attrs = variable.attrs
        if name in self._bounds:
            return "the bounds of the cells"
        if str(attrs.get("cf_role")).endswith("_topology"):
            return "the description of the mesh"
        if attrs.get("standard_name") == "cell_area" or self._measures.get(name) == "area":
            return AREAS
        # A number or a series, such as the total `area` of sea ice, describes no grid.
        if not self._space(variable) and name in ("area", "gw", "dz"):
            return None
        if is_named(name, "area") and self._may_be_areas(variable):
            return AREAS
        if is_latitude_weights(name, variable) and len(self._space(variable)) <= 1:
            return "the weights of the latitudes"
        # The cells of an ocean swell and shrink, and a volume that has steps is a result.
        is_volume = name in self._measures or name == "volcello"
        if is_volume:
            return None if self._time in variable.dims else "the volumes of the cells"
        is_fixed = looks_like(name, attrs, "grid") and self._time not in variable.dims
        describes = is_fixed or looks_like(name, attrs, "stepped_grid")
        return "a description of the grid" if describes else None

    def _may_be_areas(self, variable: xr.Variable) -> bool:
        if variable.attrs.get("standard_name", "area") != "area":
            return False
        # The share of each cell that is burnt or iced over.
        if self._time in variable.dims and variable.attrs.get("units") in ("%", "1", "fraction"):
            return False
        placed = {
            dim
            for name, axis in self._axes.items()
            if axis in POSITIONS and name not in self._bounds
            for dim in self._variables[name].dims
        }
        return self._space(variable) <= placed if placed else self._time not in variable.dims

    def _label(self, name: Hashable, variable: xr.Variable) -> str | None:
        if len(self._space(variable)) != 1 or self._time in variable.dims:
            return None
        is_id = str(variable.attrs.get("cf_role")).endswith("_id")
        is_whole = variable.dtype.kind in "iu" and self._is_list(variable)
        is_id = is_id or (is_whole and is_named(name, "identifier"))
        is_text = variable.dtype.kind in "SUO" and not holds_dates(variable)
        return "labels" if name in self._coords or is_id or is_text else None


def _is_lead(variable: xr.Variable) -> bool:
    return variable.attrs.get("standard_name") == "forecast_period"


def is_latitude_weights(name: Hashable, variable: xr.Variable) -> bool:
    described = str(variable.attrs.get("long_name", "")).lower()
    named = looks_like(name, variable.attrs, "latitude_weights")
    return named or ("gauss" in described and "weight" in described)
