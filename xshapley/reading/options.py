"""How the runs are to be read: the keywords of `open_runs`, checked."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from os import PathLike
from typing import Any

import xarray as xr

from xshapley.cf.calendars import CALENDARS
from xshapley.cf.description import Description
from xshapley.games.errors import listing
from xshapley.reading import lazy
from xshapley.reading.meshes import open_mesh
from xshapley.reading.seasons import Season

Preprocess = Callable[[xr.Dataset], xr.Dataset | xr.DataArray]
Years = tuple[int, int]
_TIMES = ("mean", "yearly", "position", "common")


@dataclass(frozen=True)
class Options:
    """As `open_runs` takes them."""

    variables: Sequence[Hashable] | None = None
    time: str | None = None
    calendar: str | None = None
    preprocess: Preprocess | None = None
    chunks: lazy.Chunks = None
    mesh: Description | None = None
    group: str | None = None
    period: Years | int | None = None
    baseline: Years | None = None
    seasons: tuple[Season, ...] = ()
    has_season_dimension: bool = False
    units: Mapping[str, str] = field(default_factory=dict)
    control: int | str | None = None

    @property
    def averages(self) -> bool:
        return self.time in ("mean", "yearly")

    @property
    def needs_dates(self) -> bool:
        return bool(self.period or self.baseline or self.seasons or self.time == "yearly")

    @property
    def gives_anomalies(self) -> bool:
        """Whether the values, once read, are differences: their units convert with no offset."""
        return self.control == 0 or self.baseline is not None


def _is_whole(number: object) -> bool:
    return isinstance(number, Integral) and not isinstance(number, bool)


def _years(keyword: str, years: Any, otherwise: str = "") -> Years | None:
    if years is None:
        return None
    pair = list(years) if isinstance(years, tuple | list) else []
    if len(pair) != 2 or not all(map(_is_whole, pair)) or pair[0] > pair[1]:
        raise ValueError(
            f"{keyword} must be a first and a last year, such as (1995, 2014){otherwise}, "
            f"not {years!r}."
        )
    return int(pair[0]), int(pair[1])


def _period(period: Any) -> Years | int | None:
    if _is_whole(period) and period < 0:
        return int(period)
    return _years("period", period, ", or -30 for the last 30 years")


def _seasons(season: str | Iterable[str] | None, time: str | None) -> tuple[Season, ...]:
    if season is None or isinstance(season, str):
        return () if season is None else (Season.named(season),)
    seasons = tuple(Season.named(name) for name in season)
    if not seasons or len(set(seasons)) < len(seasons):
        raise ValueError(f"season must name one or more different seasons, not {season!r}.")
    if time not in ("mean", "yearly"):
        raise ValueError('several seasons share no steps. Pass time="mean" or time="yearly" too.')
    return seasons


def checked_options(
    variables: str | Iterable[Hashable] | None = None,
    time: str | None = None,
    calendar: str | None = None,
    preprocess: Preprocess | None = None,
    chunks: lazy.Chunks = None,
    *,
    mesh: str | PathLike[str] | xr.Dataset | None = None,
    group: str | None = None,
    period: Years | int | None = None,
    baseline: Years | None = None,
    season: str | Iterable[str] | None = None,
    units: Mapping[str, str] | None = None,
    control: int | str | None = None,
) -> Options:
    if time not in (None, *_TIMES):
        choices = listing(f'"{choice}"' for choice in _TIMES)
        raise ValueError(f"time must be one of {choices}, not {time!r}. See also preprocess=.")
    if calendar not in (None, *CALENDARS):
        choices = listing(CALENDARS, most=len(CALENDARS))
        raise ValueError(f"calendar={calendar!r} is unknown. Choose from {choices}.")
    if isinstance(control, bool) or control not in (None, 0, "mean"):
        raise ValueError(f'control must be 0 or "mean", not {control!r}.')
    if units is not None and not isinstance(units, Mapping):
        raise ValueError(f'units must say which variable, as in {{"pr": {units!r}}}.')
    wanted = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables or ()))
    return Options(
        variables=wanted or None,
        time=time,
        calendar=calendar,
        preprocess=preprocess,
        chunks=chunks,
        mesh=None if mesh is None else open_mesh(mesh),
        group=group,
        period=_period(period),
        baseline=_years("baseline", baseline),
        seasons=_seasons(season, time),
        has_season_dimension=season is not None and not isinstance(season, str),
        units=dict(units or {}),
        control=control,
    )
