"""How the runs are to be read: the keywords of `open_runs`, checked."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import xarray as xr

from xshapley.cf import roles
from xshapley.games.errors import listing
from xshapley.reading import lazy

_CALENDARS = ["standard", "gregorian", "proleptic_gregorian", "julian", "noleap", "365_day"]
_CALENDARS += ["all_leap", "366_day", "360_day"]


@dataclass(frozen=True)
class Options:
    """As `open_runs` takes them."""

    variables: Sequence[Hashable] | None = None
    time: str | None = None
    calendar: str | None = None
    preprocess: Callable[[xr.Dataset], xr.Dataset | xr.DataArray] | None = None
    chunks: lazy.Chunks = None

    def fields(self, ds: xr.Dataset) -> list[Hashable]:
        """What was asked for, even if it looks like part of the grid; or else every field."""
        if self.variables is None:
            return roles.field_names(ds)
        return [name for name in self.variables if name in ds.data_vars]


def checked_options(
    variables: str | Iterable[Hashable] | None,
    time: str | None,
    calendar: str | None,
    preprocess: Callable[[xr.Dataset], xr.Dataset | xr.DataArray] | None = None,
    chunks: lazy.Chunks = None,
) -> Options:
    if time not in (None, "mean", "position"):
        raise ValueError(f'time must be "mean" or "position", not {time!r}. See also preprocess=.')
    if calendar not in (None, *_CALENDARS):
        raise ValueError(
            f"calendar={calendar!r} is unknown. Choose from {listing(_CALENDARS, most=9)}."
        )
    wanted = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables or ()))
    return Options(wanted or None, time, calendar, preprocess, chunks)
