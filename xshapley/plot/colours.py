"""Which colours: by quantity for shading, by factor for lines and bars."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_hex, to_rgb

from xshapley.experiment import results
from xshapley.experiment.metadata import SOURCE_NAME

MISSING = "0.75"
_SUMMARIES = {results.RESIDUAL: "0.68", results.TOTAL: "0.4"}
# Okabe and Ito's colours, then Paul Tol's muted ones: all told apart by colour-blind readers.
_FACTORS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442"),
    *("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77"),
)
# ColorBrewer's maps for colour-blind readers, in the senses of the IPCC's style guide: more water
# is blue-green, more ice blue. The first row with a word in the variable's names decides.
_BY_QUANTITY = (
    (r"temperature|temp|heat|radiation|radiative|(short|long)wave", "RdBu_r"),
    (
        r"precip\w*|rain\w*|evapo\w*|transpiration|runoff|discharge|moisture|humidity|vapou?r"
        r"|soil water|water content|pr[cw]?|prec[tcl]|tp|evspsbl|mrro|mrsos?|hu[rs]s?|mm (day|d)",
        "BrBG",
    ),
    (r"snow\w*|ice|siconc|sithick|sic|sn[cdw]|prsn", "RdBu"),
    (r"winds?|velocity|pressure|geopotential|[uv](as?|10)?|psl?|slp|zg", "PuOr_r"),
)
_OTHERWISE = "RdBu_r"
_FILL_STRENGTH = 0.7


def for_quantity(field: xr.DataArray) -> Colormap:
    """A diverging colour map, by the standard name, else the name, long name or units."""
    attrs = field.attrs
    for clue in (attrs.get(SOURCE_NAME), field.name, attrs.get("long_name"), attrs.get("units")):
        words = re.sub(r"[\W_]+", " ", str(clue or "").lower())
        for pattern, name in _BY_QUANTITY:
            if re.search(rf"\b({pattern})\b", words):
                return colormaps[name]
    return colormaps[_OTHERWISE]


def for_entries(kinds: Sequence[str]) -> list[str]:
    """A colour of its own for each factor; greys for the residual and the total."""
    count = list(kinds).count(results.FACTOR)
    if count <= len(_FACTORS):
        palette = iter(_FACTORS)
    else:
        palette = (to_hex(colormaps["turbo"](index / (count - 1))) for index in range(count))
    return [_SUMMARIES.get(kind) or next(palette) for kind in kinds]


def paler(palette: Sequence[str]) -> list[str]:
    """For filling whole regions, where the colours of lines would glare and hide the coasts."""
    return [to_hex(tuple(1 - _FILL_STRENGTH * (1 - np.array(to_rgb(c))))) for c in palette]
