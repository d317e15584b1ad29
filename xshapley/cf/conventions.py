"""What each family of models and tools does its own way. A new model is a new row of `FAMILIES`.

CF attributes always come first. Every row applies to every file, since files seldom say reliably
what wrote them. Names are regular expressions that match whole, in any case.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any


@dataclass(frozen=True)
class Family:
    """The names that one family gives to things, where no CF attribute need say what they are."""

    name: str
    # Cells
    latitude: str = ""
    longitude: str = ""
    grid_latitude: str = ""
    grid_longitude: str = ""
    radians: str = ""  # positions that are in radians, if they have no units
    no_position: tuple[float, ...] = ()  # written for both latitude and longitude of unused cells
    x: str = ""  # the dimension that the grid's rows run along
    area: str = ""
    area_beside: tuple[tuple[str, str], ...] = ()  # (latitude, the area of its cells)
    sides: tuple[tuple[str, str, int], ...] = ()  # (a, b, power): an area is (a * b) ** power
    nominal: tuple[tuple[str, str], ...] = ()  # (attribute, text) on an axis that only approximates
    latitude_weights: str = ""
    mesh_id: tuple[str, ...] = ()  # global attributes that identify the mesh
    connectivity: str = ""
    grid: str = ""  # anything else that describes the grid, unless it has steps
    stepped_grid: str = ""  # the same, even if it is written at every step
    # Levels
    vertical: str = ""
    levels: str = ""  # even if no coordinate: no field has such a name
    coefficients: str = ""
    # Time
    time: str = ""
    date_text: str = ""  # each step's date, as a string
    interval: tuple[tuple[str, str], ...] = ()  # (start, end) of each step
    time_bounds: str = ""
    calendar: tuple[str, ...] = ()  # global attributes that name the calendar
    date_part: str = ""  # of each step, unless it is described as a result: the day of onset
    clock: str = ""  # anything else that dates the steps
    # Values
    classes: str = ""
    direction: str = ""
    direction_if_degrees: str = ""
    along_grid: tuple[tuple[str, str], ...] = ()  # (attribute, text) on a component along the grid
    along_earth: tuple[tuple[str, str], ...] = ()  # the same, on one that points east or north
    along_grid_for_sure: tuple[tuple[str, str], ...] = ()  # even if its standard name says east
    identifier: str = ""  # whole numbers that name the entries of a dimension
    bookkeeping: str = ""  # expected to differ from run to run, and no part of any answer


FAMILIES = (
    Family(
        "custom",
        latitude="lats?|latitude|lat2d",
        longitude="lons?|long|longitude|lon2d",
        x="x|i|nx|ni",
        area="areas?|cell_area|gridarea|aire|axyp|parea",
        vertical="level|depth|height|altitude|pressure|sigma|z",
        levels="p?lev",
        time="time|years?",
        time_bounds="time_(bnds|bounds?)",
        date_part="year|month|day|hour|season|dayofyear",
        direction=r"(w(ind)?|wave|cur(rent)?)_?dir(ection)?(_?\d+m?)?",
        direction_if_degrees=r"(\w+_)?dir(ection)?|[wd]d\d*",
        identifier=r"(\w+_)?ids?|\w+(?-i:I[Dd])",
        bookkeeping="(member|ensemble|experiment|source|institution)(_id)?|realization|run|case"
        "|variant_label|model|scenario|path|file(name)?|seed",
    ),
    Family("CMIP", area="areacell[aorg]", grid="volcello"),
    Family(
        "CESM",
        latitude="[tu]lat",
        longitude="[tu]long?",
        no_position=(-1,),
        x="nlon",
        area="[tu]area",
        area_beside=(("tlat", "tarea"), ("ulat", "uarea")),
        latitude_weights="gwt?",
        grid="w_stag|anglet?|dzw?|d[xy][tu]|(?-i:H[TU][NESW])|ntr[mnk]",
        levels="NCAT",
        coefficients="hy[ab][mi]|p0",
        clock="date|datesec|mc(date|sec)|m[ds]cur",
        classes="region_mask|km[tu]",
        along_grid=(("long_name", "grid-[xy]"),),
        bookkeeping="(date|time)_written|nsteph?|n[ds](base|cur)|nb(date|sec)|mdt",
    ),
    Family(
        "GFDL",
        latitude="geolat(_[a-z])?",
        longitude="geolon(_[a-z])?",
        x="x[hqtu]|grid_xt",
        area="area_[tu]",
        nominal=(("long_name", "nominal|^[tu]cell l"),),
        coefficients="[abp]k",
        interval=(("average_T1", "average_T2"),),
        clock="average_(t1|t2|dt)",
    ),
    Family(
        "NEMO",
        latitude="nav_lat(_grid_[tuvw])?|gphi[tuvf]",
        longitude="nav_lon(_grid_[tuvw])?|glam[tuvf]",
        no_position=(0, -1),
        x="x_grid_[tuvw]",
        sides=(("e1t", "e2t", 1),),
        stepped_grid="e[12][tuvf]",
        levels="nav_lev",
        time="time_counter",
        clock="time_(centered|instant)",
        along_grid=(("long_name", "along [ij]-axis"),),
    ),
    Family(
        "ICON",
        latitude="[cev]lat",
        longitude="[cev]lon",
        area="dual_area",
        mesh_id=("uuidOfHGrid",),
        connectivity="(vertex|edge)_of_cell|neighbor_cell_index|(edges|cells|vertices)_of_vertex"
        "|edge_vertices|adjacent_cell_of_edge",
    ),
    Family(
        "MPAS",
        latitude="lat(Cell|Edge|Vertex)",
        longitude="lon(Cell|Edge|Vertex)",
        radians="(lat|lon)(Cell|Edge|Vertex)",
        area="area(Cell|Triangle)",
        connectivity="n?(cells|edges|vertices)On(Cell|Edge|Vertex)|indexTo(Cell|Edge|Vertex)ID",
        grid="[xyz](Cell|Edge|Vertex)|d[cv]Edge|angleEdge|weightsOnEdge|kiteAreasOnVertex",
        levels="refBottomDepth",
        date_text="xtime",
        interval=(
            ("xtime_startMonthly", "xtime_endMonthly"),
            ("xtime_startDaily", "xtime_endDaily"),
        ),
        calendar=("config_calendar_type",),
        clock="xtime_(start|end)(Monthly|Daily)",
        bookkeeping=r"initial_time|simulationStartTime|time\w+_counter",
    ),
    Family("FESOM", area="nod_area|elem_area", connectivity="face_nodes|triag_nodes"),
    Family(
        "WRF",
        latitude="xlat(_[uvm])?",
        longitude="xlong(_[uvm])?",
        x="west_east(_stag)?",
        sides=(("MAPFAC_MX", "MAPFAC_MY", -1), ("MAPFAC_M", "MAPFAC_M", -1)),
        stepped_grid=r"mapfac_\w+|(sin|cos)alpha|(?-i:D?ZS)",
        coefficients="zn[uw]|p_top",
        date_text="Times",
        clock="xtime",
        classes="lu_index|ivgtyp|isltyp",
        along_grid=(("MemoryOrder", ""),),
        along_earth=(("description", "earth"),),
        bookkeeping="itimestep",
    ),
    Family(
        "ROMS",
        latitude="lat_(rho|u|v|psi)",
        longitude="lon_(rho|u|v|psi)",
        x="xi_(rho|u|v|psi)",
        sides=(("pm", "pn", -1),),
        grid="p[mn]",
        time="ocean_time",
        along_grid=(("long_name", "[uv]-momentum"),),
    ),
    Family("SCRIP", latitude="grid_center_lat", longitude="grid_center_lon", area="grid_area"),
    Family("MITgcm", bookkeeping="iter"),
    Family("iris", clock="season_(year|number)|clim_season|month_(number|fullname)|day_of_year"),
    Family("CORDEX", grid_latitude="s?rlat", grid_longitude="s?rlon"),
    Family(
        "cfgrib",
        time="valid_time",
        classes="slt|tv[hl]|ptype",
        direction="mwd|mdww|mdts",
        along_grid_for_sure=(("GRIB_uvRelativeToGrid", "^1"),),
        along_earth=(("GRIB_uvRelativeToGrid", "^0"),),
        bookkeeping="number|expver",
    ),
)
# CDO dates steps by numbers such as 20010131.5. For each unit: how many pairs of digits follow
# the year.
ABSOLUTE_TIME = {"day as %Y%m%d.%f": 2, "month as %Y%m.%f": 1, "year as %Y.%f": 0}
ABSOLUTE_TIME |= {"YYYYMMDD": 2, "yyyymmdd": 2, "YYYYMM": 1, "yyyymm": 1}  # as NCL's users write
# Words of the standard names, official or not, that writers give to the parts of a grid.
_OF_GRIDS = re.compile(
    "cell|grid|mesh|coord|coef|hybrid|level|layer|angle|weight|reference|volume|index|unknown",
    re.IGNORECASE,
)


def entries(kind: str) -> Iterator[Any]:
    """Every family's entries in a column that holds several."""
    for family in FAMILIES:
        yield from getattr(family, kind)


@cache
def _names(kind: str) -> re.Pattern[str]:
    patterns = filter(None, (getattr(family, kind) for family in FAMILIES))
    return re.compile("|".join(patterns), re.IGNORECASE)


def is_named(name: Hashable, kind: str) -> bool:
    """Whether some family gives this name to a thing of this kind.

    >>> is_named("nav_lat", "latitude"), is_named("latent", "latitude")
    (True, False)
    """
    return _names(kind).fullmatch(str(name)) is not None


def looks_like(name: Hashable, attrs: dict[Any, Any], kind: str) -> bool:
    """As `is_named`, for a part of the grid, unless its standard name is of something else."""
    standard_name = str(attrs.get("standard_name", ""))
    return is_named(name, kind) and (not standard_name or bool(_OF_GRIDS.search(standard_name)))


def is_marked(attrs: dict[Any, Any], kind: str) -> bool:
    """Whether the attributes hold one of the marks in that column."""
    return any(
        key in attrs and re.search(text, str(attrs[key]), re.IGNORECASE)
        for key, text in entries(kind)
    )
