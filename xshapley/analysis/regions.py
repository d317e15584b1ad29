"""Regions: how much of each cell lies in a box, a mask, a fraction or regionmask's polygons."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from xshapley.analysis.overlaying import overlaid
from xshapley.cf.cells import Cells
from xshapley.cf.decoding import decode
from xshapley.cf.description import Description
from xshapley.cf.units import conversion
from xshapley.games.coalitions import Bools, Floats
from xshapley.games.errors import listing, warn

REGION = "region"
# A centre this near a box's edge, in degrees, is on it: more than float32's rounding of 360.
_EDGE = 1e-4
# Regridding and packing leave fractions this far beyond 0 and 1.
_FRACTION_SLACK = 1e-3


@runtime_checkable
class Polygons(Protocol):
    """What we use of regionmask's `Regions`."""

    names: list[str]
    numbers: list[int]

    def __getitem__(self, key: Any) -> Any: ...

    def mask_3D(self, lon: Any, lat: Any, *, drop: bool) -> xr.DataArray: ...


Region = Sequence[float] | xr.DataArray | Polygons | None
Regions = Mapping[str, Region] | xr.DataArray | Polygons


def named_regions(regions: Regions) -> dict[str, Region]:
    """Each region under its name."""
    parts: list[Region]
    if isinstance(regions, Mapping):
        names, parts = list(regions), list(regions.values())
    elif isinstance(regions, xr.DataArray) and REGION in regions.dims:
        names = regions["names" if "names" in regions.coords else REGION].values.tolist()
        parts = list(regions.transpose(REGION, ...))
    elif isinstance(regions, Polygons):
        names, parts = regions.names, [regions[[number]] for number in regions.numbers]
    else:
        raise TypeError(
            'regions need names, as in {"Arctic": (-180, 180, 66, 90), "land": mask}. Or give '
            f"regionmask's Regions, or masks along a dimension `{REGION}`."
        )
    names = [str(name) for name in names]
    if not names:
        raise ValueError("there are no regions. Leave them out for the mean over all cells.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"several regions are called {listing(map(repr, repeated))}. Rename them.")
    return dict(zip(names, parts, strict=True))


def checked_box(region: Any, title: str) -> tuple[float, float, float, float]:
    try:
        west, east, south, north = np.asarray(region, float).reshape(4).tolist()
    except (TypeError, ValueError):
        raise ValueError(
            f"{title} should be a box (west, east, south, north), a DataArray or None."
        ) from None
    has_width = east - west >= 360 or (east - west) % 360 > 0
    if not (has_width and -90 <= south < north <= 90):
        raise ValueError(
            f"{title} is no box: ({west:g}, {east:g}, {south:g}, {north:g}). Give west, east, "
            "south and north, in that order and in degrees, with latitudes from -90 to 90."
        )
    return west, east, south, north


def in_words(region: Region) -> str:
    """For the record."""
    if region is None:
        return "all cells"
    if isinstance(region, xr.DataArray):
        return "a mask" if region.name is None else f"the mask {region.name}"
    if isinstance(region, Polygons):
        return f"the polygons of {listing(region.names)}"
    west, east, south, north = region
    return f"longitudes {west:g} to {east:g}, latitudes {south:g} to {north:g}"


def _in_box(region: Any, lat: Floats, lon: Floats | None, title: str) -> Bools:
    west, east, south, north = checked_box(region, title)
    inside = (lat >= south - _EDGE) & (lat <= north + _EDGE)
    if east - west >= 360:
        return inside
    if lon is None:
        raise ValueError(f"{title} needs longitudes, and there are none. Let it span -180 to 180.")
    return inside & ((lon - west + _EDGE) % 360 <= (east - west) % 360 + 2 * _EDGE)


def _in_polygons(polygons: Polygons, lat: Floats, lon: Floats | None, title: str) -> Bools:
    if lon is None:
        raise ValueError(f"{title} needs longitudes, and there are none.")
    placed = np.isfinite(lat + lon)
    # regionmask refuses longitudes that run from below 0 to above 180, as some ocean grids' do.
    wrapped = (lon + 180) % 360 - 180
    points = (xr.DataArray(values[placed], dims="cell") for values in (wrapped, lat))
    inside = np.zeros(lat.shape, bool)
    inside[placed] = polygons.mask_3D(*points, drop=False).any(REGION).values
    return inside


def _fractions(mask: xr.DataArray, title: str) -> xr.DataArray:
    """The mask as numbers from 0 to 1. Where it is missing, nothing lies in the region."""
    if mask.dtype.kind not in "biuf":
        raise ValueError(f"{title} should hold booleans or fractions, not {mask.dtype}.")
    if mask.dtype.kind == "b":
        return mask.copy(data=mask.values)
    if mask.attrs.get("standard_name") == "region" and "flag_values" in mask.attrs:
        raise ValueError(
            f"{title} holds the numbers of regions. Choose one, as in mask == 3, or use mask_3D()."
        )
    scale, _ = conversion(mask.attrs.get("units"), "1") or (1, 0)
    values = decode(mask.variable).values.astype(float)
    values = np.where(np.isnan(values), 0, values)
    least, most = values.min(initial=0), values.max(initial=0)
    if least * scale < -_FRACTION_SLACK or most * scale > 1 + _FRACTION_SLACK:
        raise ValueError(
            f"{title} has values from {least:g} to {most:g}, but a fraction lies from 0 to 1. "
            'If they are percent, give it the units "%"; if classes, choose one, as in mask == 3.'
        )
    return mask.copy(data=(values * scale).clip(0, 1))


def _moves(cells: Cells) -> bool:
    """Whether the positions change from step to step, as those of a storm's nest do."""
    for name in filter(None, (cells.lat, cells.lon)):
        positions = cells.variables[name].to_base_variable()
        if steps := [dim for dim in positions.dims if dim not in cells.dims]:
            last = positions.isel(dict.fromkeys(steps, -1))
            if not np.allclose(last, cells.first(name), rtol=0, atol=_EDGE, equal_nan=True):
                return True
    return False


def cell_weights(description: Description, name: Hashable) -> xr.Variable | None:
    """The areas of a variable's cells; equal ones if they are unknown; None if it has no cells."""
    if (areas := description.areas(name)) is not None:
        return areas.weights
    if (cells := description.cells(name)) is not None:
        return xr.Variable(cells.dims, np.ones(list(cells.sizes.values())))
    return None


def region_weights(
    description: Description, name: Hashable, region: Region, label: str | None = None
) -> xr.Variable:
    """The area that each of a variable's cells has in the region, in any unit.

    A cell lies in a box or a polygon if its centre does. `label` names the region in errors.
    """
    title = "the region" if label is None else f"the region {label!r}"
    areas, cells = cell_weights(description, name), description.cells(name)
    if areas is None:
        raise ValueError(f"{name} has no latitude and longitude to take {title} from.")
    if region is None:
        weights = areas
    elif isinstance(region, xr.DataArray):
        weights = areas * overlaid(_fractions(region, title), description, name, areas.dims, title)
    elif cells is None:
        raise ValueError(f"{name} has no latitude and longitude for {title}. Give mesh=.")
    else:
        lat, lon = cells.positions
        find = _in_polygons if isinstance(region, Polygons) else _in_box
        inside = find(region, lat, None if cells.lon is None else lon, title)  # type: ignore[arg-type]
        weights = areas * xr.Variable(cells.dims, inside)
    if region is not None and cells is not None and _moves(cells):
        warn(
            f"the grid of {name} moves, so {title} follows the cells that it held at the start. "
            "For a fixed place, regrid the runs with preprocess=."
        )
    if not weights.values.any():
        raise ValueError(
            f"{title} is empty: no cell of {name} lies in it ({in_words(region)}). "
            "A box is (west, east, south, north), and must hold the centre of a cell."
        )
    return weights
